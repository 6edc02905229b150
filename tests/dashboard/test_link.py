from tests.support.daemon import AT_REST, Daemon, ball_config, paused

TOKEN = "open-sesame-0123456789"


def test_it_asks_for_the_token_and_outlives_the_daemon(new_loop, visit):
    with Daemon("ball", token=TOKEN) as daemon:
        loop = new_loop(on=daemon)
        loop.step(AT_REST)
        dashboard = visit(loop, wait=False)
        dashboard.tolerated, page = "status of (401|404|503)|net::ERR_", dashboard.page
        dashboard.expect("#token").to_be_focused()
        dashboard.expect("#panels").to_be_hidden()
        page.keyboard.type("wrong\n")
        dashboard.expect("#token-problem").to_contain_text("did not accept")
        dashboard.photograph("token")
        page.keyboard.type(f"{TOKEN} \n")
        dashboard.expect("#sample").to_have_text("0")
        page.reload()
        with page.expect_download() as download:
            page.click("#download")
        assert download.value.path().read_text().startswith("k,time,p1,")

        daemon.kill()
        dashboard.expect("#trouble").to_contain_text("The daemon is not answering")
        page.get_by_label("MPCT").click()
        dashboard.press("Review…")
        dashboard.expect("#verdict").to_contain_text("The change got no answer")
        dashboard.press("Cancel")
        dashboard.expect("[value=hmpc]").to_be_checked()
        dashboard.photograph("gone")

        daemon.start()
        dashboard.expect("#trouble").to_contain_text("There is no loop")
        loop.send("PUT", "", ball_config())
        loop.step([0.1, 0, 0, 0, 0.2, 0, 0, 0])
        dashboard.shows("#ball", [0.1, 0.2])
        assert not any(TOKEN in url for url in [page.url, *dashboard.urls])


def test_a_frozen_worker_is_not_blamed_on_the_plant(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    dashboard.tolerated = "status of 503"
    with paused(loop.daemon.worker):
        dashboard.expect("#trouble").to_contain_text("The control worker is not answering")
    dashboard.expect("#trouble").to_contain_text("Waiting for the plant")
