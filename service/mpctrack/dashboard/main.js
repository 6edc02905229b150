// Joins the feed to the panels. The chosen loop lives in the address, as #loop=NAME.

import { byId, setText } from "./dom.js";
import { Changes } from "./link/changes.js";
import { Feed } from "./link/feed.js";
import { createController } from "./panels/controller.js";
import { createDownload } from "./panels/download.js";
import { healthOf } from "./panels/health.js";
import { clearOutcome, showTrouble } from "./panels/notices.js";
import { createPicker } from "./panels/picker.js";
import { createReference } from "./panels/reference.js";
import { createSignIn } from "./panels/sign-in.js";
import { createSignals } from "./panels/signals.js";
import { createStatus } from "./panels/status.js";
import { createPlate } from "./plate/plate.js";

const REDRAW_MS = 80; // at least this long between two

const feed = new Feed(redraw);
const changes = new Changes(feed);
const showPicker = createPicker((loop) => (location.hash = new URLSearchParams({ loop })));
const showSignIn = createSignIn(follow);
const loopPanels = [createController(feed, changes), createReference(feed, changes)];
const livePanels = [createPlate(feed, changes, redraw), createStatus(), createSignals(redraw)];
createDownload(feed);

let scheduled = false;
let drawnAt = -Infinity;
let described = null;

function redraw() {
  if (scheduled) return;
  scheduled = true;
  setTimeout(() => requestAnimationFrame(draw), drawnAt + REDRAW_MS - performance.now());
}

function draw() {
  scheduled = false;
  drawnAt = performance.now();
  const locked = feed.fault?.code === "unauthorized";
  const loop = locked ? null : feed.loop;
  showSignIn(locked ? feed.fault : null);
  showPicker(feed);
  showHealth(healthOf(feed));
  byId("panels").hidden = byId("download").hidden = !loop;
  if (!loop) return;
  if (loop !== described) for (const show of loopPanels) show(loop);
  described = loop;
  for (const show of livePanels) show(feed);
}

function showHealth(health) {
  const { tone = "idle", word = "Connecting", hint = "", live = false } = health;
  Object.assign(byId("health"), { title: hint }).dataset.tone = tone;
  setText(byId("health"), word);
  showTrouble(health);
  byId("panels").classList.toggle("stale", !live);
  const title = [!live && word, feed.name, "mpctrack"].filter(Boolean).join(" · ");
  setText(document.querySelector("title"), title);
}

const named = () => new URLSearchParams(location.hash.slice(1)).get("loop");

function follow() {
  feed.follow(named() ?? feed.name);
}

addEventListener("hashchange", () => {
  clearOutcome();
  feed.follow(named());
});
// A browser allows only six connections to a host, so a hidden tab gives up its stream.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return follow();
  feed.stop();
  document.title = [feed.name, "mpctrack"].filter(Boolean).join(" · ");
});
if (!document.hidden) follow();
