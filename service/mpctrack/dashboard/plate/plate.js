// The plate's card, for any loop that has the ball's states.

import { byId, changeDetector } from "../dom.js";
import { geometryOf, hasPlate } from "./geometry.js";
import { watchGestures } from "./gestures.js";
import { circle, eight, evenly, schedule } from "./paths.js";
import { createPainter, drawFrame, drawLaps } from "./picture.js";

export function createPlate(feed, changes, redraw) {
  const paint = createPainter();
  const frameChanged = changeDetector();
  let geometry = null;
  let described = null;
  let pixels = 0;

  function track(path) {
    const { newest } = feed.trace;
    changes.track(
      schedule(path, feed.loop, newest ? geometry.position(newest.x) : path[0], newest?.k ?? 0),
    );
  }

  const stopDrawing = watchGestures(
    () => geometry,
    ([p1, p2]) => changes.aim({ x: { p1, p2 } }),
    (corners) => track(evenly(corners)),
  );
  for (const [id, path] of Object.entries({ circle, eight })) {
    byId(id).addEventListener("click", () => {
      stopDrawing();
      track(path(geometry.axes));
    });
  }
  new ResizeObserver(([{ contentRect }]) => {
    pixels = contentRect.width;
    redraw();
  }).observe(byId("plate-card").querySelector(".legend")); // as wide as the plate, and not SVG

  return ({ loop, trace }) => {
    byId("plate-card").hidden = !hasPlate(loop);
    if (!hasPlate(loop)) return;
    pixels ||= byId("plate").clientWidth;
    if (frameChanged([loop.name, loop.states, loop.limits.x_min, loop.limits.x_max, pixels])) {
      geometry = geometryOf(loop, pixels);
      described = null;
      stopDrawing();
      drawFrame(geometry);
    }
    if (loop !== described) drawLaps(loop, geometry);
    described = loop;
    paint(loop, trace, geometry);
  };
}
