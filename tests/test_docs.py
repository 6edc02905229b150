"""The manual's examples, run as they are written, but on free ports."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.daemon import Daemon, command, environment
from tests.support.system import needs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def run(arguments, folder):
    result = subprocess.run(
        arguments, cwd=folder, env=environment(), capture_output=True, text=True, timeout=170
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def run_commands(block, folder, **env):
    printed = []
    for line in block.splitlines():
        result = command(*shlex.split(line, comments=True)[1:], cwd=folder, env=env)
        assert result.returncode == 0, result.stderr
        printed.append(result.stdout)
    return printed


def wording(text):
    """Its lines, whatever their figures and spacing."""
    return {" ".join(re.sub(r"\d[\d.]*(e-\d+)?", "#", line).split()) for line in text.splitlines()}


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_example_prints_what_it_says(page, tmp_path):
    (example,) = blocks(page, "python")
    said = re.findall(r"^print.*  # (.*)", example, re.M)
    assert run([sys.executable, "-c", example], tmp_path).splitlines() == said


def test_the_readmes_curl_line_moves_the_reference(tmp_path):
    needs("curl", package="curl")
    (line,) = (block for block in blocks("README.md", "sh") if block.startswith("curl"))
    with Daemon("ball") as daemon:
        run(shlex.split(line.replace("http://127.0.0.1:8000", daemon.url)), tmp_path)
        assert daemon.http.get("/v1/loops/ball/reference").json()["reachable"]["x"][0] == 0.2


@pytest.mark.sweep
def test_the_guide_works_from_top_to_bottom(tmp_path):
    guide = "docs/guides/your-own-plant.md"
    (config, tuning), (offline, online) = blocks(guide, "toml"), blocks(guide, "python")
    *checks, serve, remote = blocks(guide, "sh")
    (tmp_path / "oven.toml").write_text(config)
    printed = [text for block in checks[:-1] for text in run_commands(block, tmp_path)]
    (tmp_path / "oven.toml").write_text(config + tuning)
    printed += run_commands(checks[-1], tmp_path)
    assert wording("".join(blocks(guide, "text"))) <= wording("".join(printed))
    brisk, calm = map(float, re.findall(r" gain +from .* to (\S+) times", "".join(printed)))
    assert calm > 1.2 * brisk
    run([sys.executable, "-c", offline], tmp_path)
    arguments = [a if a.startswith("-") else tmp_path / a for a in shlex.split(serve)[2:]]
    with Daemon(*arguments) as daemon:
        assert "T" in "".join(run_commands(remote, tmp_path, MPCTRACK_HTTP=daemon.url))
        run(
            [sys.executable, "-c", online.replace("tcp://127.0.0.1:5555", daemon.endpoint)],
            tmp_path,
        )
        assert daemon.http.get("/v1/loops/oven").json()["reference"] == {"y": {"T": 50}}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
