// Colours, and what lies behind a chart's lines.

import { clamp } from "../numbers.js";

const palette = new Map();
export function colour(name) {
  if (!palette.has(name))
    palette.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return palette.get(name);
}
export const theme = matchMedia("(prefers-color-scheme: dark)");
theme.addEventListener("change", () => palette.clear());

export function drawLimits(plot, { low, high }) {
  const {
    ctx,
    bbox: { left, top, width, height },
  } = plot;
  for (const [bound, edge] of [
    [high, top],
    [low, top + height],
  ]) {
    if (!Number.isFinite(bound)) continue;
    const exact = plot.valToPos(bound, "y", true);
    const y = clamp(exact, top, top + height);
    ctx.save();
    ctx.fillStyle = colour("beyond");
    ctx.fillRect(left, y, width, edge - y);
    ctx.fillStyle = colour("limit");
    if (y === exact)
      ctx.fillRect(left, Math.round(y - devicePixelRatio / 2), width, Math.round(devicePixelRatio));
    ctx.restore();
  }
}

/** A band for each run of equal ends. */
export function drawZones(plot, { low = [], high = [] }) {
  const { ctx, bbox, data } = plot;
  const x = (i) => clamp(plot.valToPos(data[0][i], "x", true), bbox.left, bbox.left + bbox.width);
  const { min, max } = plot.scales.y;
  const y = (value) => plot.valToPos(clamp(value, min, max), "y", true);
  ctx.save();
  Object.assign(ctx, { fillStyle: colour("orange"), globalAlpha: 0.13 });
  for (let from = 0, to = 1; to <= low.length; to++) {
    if (low[to] === low[from] && high[to] === high[from]) continue;
    const [left, right] = [x(from), x(Math.min(to, low.length - 1))];
    if (low[from] !== null)
      ctx.fillRect(left, y(high[from]), right - left, y(low[from]) - y(high[from]));
    from = to;
  }
  ctx.restore();
}

/** The line between the past and the plan. */
export function drawNow(plot, now) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = colour("edge");
  ctx.fillRect(
    Math.round(plot.valToPos(now, "x", true)),
    bbox.top,
    Math.round(devicePixelRatio),
    bbox.height,
  );
  ctx.restore();
}
