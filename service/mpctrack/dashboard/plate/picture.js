// Draws the plate. Between two samples the marks glide, so that five a second look smooth.

import { byId, shape } from "../dom.js";
import { askedMotion, lapOf, reachableMotion, shapeOf } from "../motion.js";
import { clamp, number, roundUp } from "../numbers.js";

const TRAIL_STEPS = 100;
const TRAIL_SHADES = 10;
const MARK_INSET = 11; // px
const MARKS = {
  ball: "ball",
  artificial: "artificial-mark",
  asked: "asked-mark",
  reachable: "reachable-mark",
};

const stillness = matchMedia("(prefers-reduced-motion: reduce)");
const pair = (spot) => spot.map((value) => value.toFixed(1)).join(" ");
export const polyline = (spots) => (spots.length ? `M${spots.map(pair).join("L")}` : "");

/** A position that the user left free is shown where the daemon put it. */
const shownMotion = (loop, axis) => askedMotion(loop.target, axis) ?? reachableMotion(loop, axis);

export function place(node, spot) {
  node.style.visibility = spot ? "" : "hidden";
  if (spot) node.setAttribute("transform", `translate(${pair(spot)})`);
}

/** The surface, its grid and its limits. */
export function drawFrame({ axes, reach, pixels, toPixels }) {
  const [left, bottom] = toPixels(
    axes.map(({ min }) => min ?? -Infinity),
    -2,
  );
  const [right, top] = toPixels(
    axes.map(({ max }) => max ?? Infinity),
    -2,
  );
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const [below, beside] = [Math.min(bottom + 15, pixels - 20), Math.max(left - 6, 32)];
  const spacing = roundUp((70 * reach) / pixels);
  const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);
  const ticks = axes.flatMap(({ middle, half }, axis) => {
    const nodes = [];
    for (
      let i = Math.ceil((middle - half) / spacing - 1e-9);
      i * spacing <= middle + half * (1 + 1e-9);
      i++
    ) {
      const at = toPixels([i * spacing, i * spacing])[axis];
      const text = number(i * spacing);
      nodes.push(
        shape("path", {
          class: "grid",
          d: axis ? `M${left} ${at}H${right}` : `M${at} ${top}V${bottom}`,
        }),
        axis ? label(beside, at + 4, "end", text) : label(at, below, "middle", text),
      );
    }
    return nodes;
  });
  byId("plate-frame").replaceChildren(
    shape("rect", { class: "surface", ...box }),
    ...ticks,
    shape("rect", { id: "plate-limits", class: "limit", ...box }),
    label(pixels / 2, below + 16, "middle", "p1 (m)"),
    label(Math.max(beside - 36, 5), Math.max(top - 14, 16), "start", "p2 (m)"),
  );
}

/** The whole lap of a moving reference, as asked and as reachable. */
export function drawLaps(loop, { axes, toPixels }) {
  const lap = lapOf(loop);
  const closing = lap.length && shapeOf(loop) !== "path" ? "Z" : "";
  for (const [id, motion] of [
    ["asked-path", shownMotion],
    ["reachable-path", reachableMotion],
  ]) {
    const motions = axes.map((axis) => motion(loop, axis));
    const spots = lap.map((k) => toPixels(motions.map((at) => at(k))));
    byId(id).setAttribute("d", polyline(spots) + closing);
  }
}

/** Everything that moves, in pixels. */
function sceneOf(loop, { steps, newest }, { axes, position, toPixels }) {
  const spots = (rows = []) => rows.map((x) => toPixels(position(x)));
  const mark = (x) => x && toPixels(position(x), MARK_INSET);
  const target = (motion) =>
    toPixels(
      axes.map((axis) => motion(loop, axis)(newest?.k ?? 0)),
      MARK_INSET,
    );
  return {
    trail: spots(steps.slice(-TRAIL_STEPS, -1).map((step) => step.x)),
    gliding: {
      ball: mark(newest?.x),
      artificial: mark(newest?.artificial?.x[0]),
      asked: target(shownMotion),
      reachable: target(reachableMotion),
      predicted: spots(newest?.prediction?.x),
      orbit: spots(newest?.artificial?.x),
    },
  };
}

function mix(from, to, share) {
  if (typeof to === "number") return from + share * (to - from);
  return to && from?.length === to.length ? to.map((value, i) => mix(from[i], value, share)) : to;
}

export function createPainter() {
  const shades = Array.from({ length: TRAIL_SHADES }, (_, i) =>
    shape("path", { "stroke-opacity": 1 - i / TRAIL_SHADES }),
  );
  byId("trail").append(...shades);
  let shown = {};
  let glide = null;
  let frame = 0;

  function paint() {
    const { from, scene, start, ms } = glide;
    const share = ms ? clamp((performance.now() - start) / ms, 0, 1) : 1;
    shown = Object.fromEntries(
      Object.entries(scene.gliding).map(([key, to]) => [key, mix(from[key], to, share)]),
    );
    for (const [key, id] of Object.entries(MARKS)) place(byId(id), shown[key]);
    byId("artificial-path").setAttribute("d", polyline(shown.orbit));
    byId("predicted-path").setAttribute("d", polyline(shown.predicted));
    byId("predicted-dots").setAttribute(
      "d",
      shown.predicted.map((spot) => `M${pair(spot)}h0`).join(""),
    );
    const trail = shown.ball ? [...scene.trail, shown.ball].reverse() : [];
    const length = TRAIL_STEPS / TRAIL_SHADES;
    shades.forEach((path, i) =>
      path.setAttribute("d", polyline(trail.slice(i * length, (i + 1) * length + 1))),
    );
    if (share < 1) frame = requestAnimationFrame(paint);
  }

  return (loop, trace, geometry) => {
    const scene = sceneOf(loop, trace, geometry);
    const { newest } = trace;
    const continues = glide?.geometry === geometry && !stillness.matches;
    if (continues && glide.newest === newest) {
      glide.scene = scene;
    } else {
      const moves =
        continues && newest?.k > glide.newest?.k && pair(shown.ball) !== pair(scene.gliding.ball);
      const ms = moves ? Math.min(1000 * (newest.time - glide.newest.time), 250) : 0;
      glide = { from: shown, scene, newest, geometry, start: performance.now(), ms };
    }
    cancelAnimationFrame(frame);
    paint();
  };
}
