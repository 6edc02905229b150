// The plate of a loop: its limits, and the map between metres and pixels. A point is [p1, p2].

import { clamp } from "../numbers.js";

const BALL_STATES = ["p1", "v1", "theta1", "omega1", "p2", "v2", "theta2", "omega2"];
const UNBOUNDED_HALF = 0.3; // m, shown on a side that has no limit
const VIEW = 1.32; // the picture's width over the plate's, which leaves room to aim beyond it

export const hasPlate = (loop) => BALL_STATES.every((name) => loop.states.includes(name));

export function geometryOf(loop, pixels) {
  const axes = ["p1", "p2"].map((name) => {
    const index = loop.states.indexOf(name);
    const [min, max] = [loop.limits.x_min[index], loop.limits.x_max[index]];
    const low = min ?? (max ?? UNBOUNDED_HALF) - 2 * UNBOUNDED_HALF;
    const high = max ?? low + 2 * UNBOUNDED_HALF;
    return {
      places: { x: index },
      index,
      name,
      min,
      max,
      middle: (low + high) / 2,
      half: (high - low) / 2,
    };
  });
  const reach = VIEW * Math.max(axes[0].half, axes[1].half);
  const signs = [1, -1]; // p2 points up
  return {
    axes,
    reach,
    pixels,
    position: (x) => axes.map(({ index }) => x[index]),
    /** What lies outside the picture is held `inset` pixels from its edge. */
    toPixels: (point, inset = -1e4) =>
      point.map((value, i) =>
        clamp(
          (pixels / 2) * (1 + (signs[i] * (value - axes[i].middle)) / reach),
          inset,
          pixels - inset,
        ),
      ),
    toMetres: (spot) =>
      spot.map((value, i) => axes[i].middle + signs[i] * reach * ((2 * value) / pixels - 1)),
    inView: (point) =>
      point.map((value, i) => clamp(value, axes[i].middle - reach, axes[i].middle + reach)),
  };
}
