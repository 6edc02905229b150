// Joins the feed to the panels. The address names the view, as #loop=NAME or #loops.

import { byId } from "./dom.js";
import { createEditor } from "./editors/editor.js";
import { Changes } from "./link/changes.js";
import { Feed } from "./link/feed.js";
import { createAlarms } from "./panels/alarms.js";
import { createController } from "./panels/controller.js";
import { createDownload } from "./panels/download.js";
import { showHeader, showTitle } from "./panels/header.js";
import { healthOf } from "./panels/health.js";
import { createMode } from "./panels/mode.js";
import { clearOutcome, showTrouble } from "./panels/notices.js";
import { createOverview } from "./panels/overview.js";
import { createPicker } from "./panels/picker.js";
import { createReference } from "./panels/reference.js";
import { createSignIn } from "./panels/sign-in.js";
import { createStatus } from "./panels/status.js";
import { createPlate } from "./plate/plate.js";
import { timeline } from "./trends/timeline.js";
import { createTrends } from "./trends/trends.js";

const REDRAW_MS = 80; // at least this long between two

const feed = new Feed(redraw);
const changes = new Changes(feed);
const edit = createEditor(feed);
const showPicker = createPicker((loop) => (location.hash = new URLSearchParams({ loop })));
const showSignIn = createSignIn(resume);
const showOverview = createOverview(redraw);
const loopPanels = [createAlarms(), createController(feed, edit)];
const livePanels = [
  createReference(feed, changes, edit),
  createMode(changes),
  createPlate(feed, changes, redraw),
  createTrends(feed, redraw),
  createStatus(),
];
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
  const health = healthOf(feed);
  showSignIn(locked ? feed.fault : null);
  showPicker(feed);
  showHeader(feed, health);
  showTrouble(health);
  document.body.classList.toggle("stale", !health.live);
  byId("overview").hidden = locked || feed.name !== null || !feed.loops?.length;
  if (!byId("overview").hidden) showOverview(feed.loops, health.live);
  byId("panels").hidden = !loop;
  if (!loop) return;
  if (loop !== described) for (const show of loopPanels) show(loop);
  described = loop;
  const view = timeline(feed);
  for (const show of livePanels) show(feed, view);
}

/** An address that names no view shows the only loop, or else all of them. */
function follow(otherwise = null) {
  const address = new URLSearchParams(location.hash.slice(1));
  if (address.has("loops")) feed.follow(null);
  else feed.follow(address.get("loop") ?? otherwise, true);
}

function resume() {
  follow(feed.name);
}

addEventListener("hashchange", () => {
  clearOutcome();
  follow();
});
// A browser allows only six connections to a host, so a hidden tab gives up its stream.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return resume();
  feed.stop();
  showTitle(feed.name);
});
if (!document.hidden) follow();
