// Closed paths, and the pace at which the ball can follow them. A point is [p1, p2], in metres.

import { clamp } from "../numbers.js";

const TURN = 2 * Math.PI;
const POINTS = 256;
const HARMONICS = 8; // enough to keep a drawn shape, few enough to round its corners
const TILT_GAIN = (5 / 7) * 9.81; // m/s^2 of a rolling ball per radian of tilt
const SHARE = 0.75; // of each limit; the rest is for catching up
const FEWEST_SAMPLES = 25;
const MOST_SAMPLES = 300; // a longer period takes too long to prepare

const angles = (count) => Array.from({ length: count }, (_, i) => (TURN * i) / count);
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

const around = (axes, unit) => angles(POINTS).map((t) => unit(t).map((v, i) => axes[i].middle + v));
const radius = (axes) => Math.min(axes[0].half, axes[1].half);

export const circle = (axes) =>
  around(axes, (t) => [Math.cos(t), Math.sin(t)].map((v) => 0.6 * radius(axes) * v));

export const eight = (axes) =>
  around(axes, (t) => [0.7 * axes[0].half * Math.sin(t), 0.38 * axes[1].half * Math.sin(2 * t)]);

export const perimeter = (corners) =>
  corners.reduce((sum, p, i) => sum + distance(p, corners.at(i - 1)), 0);

/** Evenly spaced points along the closed polygon, however fast the hand moved. */
export function evenly(corners) {
  const spacing = perimeter(corners) / POINTS;
  const points = [];
  let walked = 0;
  corners.forEach((from, i) => {
    const to = corners[(i + 1) % corners.length];
    const length = distance(from, to);
    while (points.length < POINTS && points.length * spacing < walked + length) {
      const share = (points.length * spacing - walked) / length;
      points.push(from.map((value, axis) => value + share * (to[axis] - value)));
    }
    walked += length;
  });
  return points;
}

/** One period of a smoothed path, a point to a sample, that passes nearest `ball` at sample `k`. */
export function schedule(path, loop, ball, k) {
  const curves = [0, 1].map((axis) => smooth(path.map((point) => point[axis])));
  const seconds = Math.max(...curves.map((curve, axis) => shortestLap(curve, loop, axis + 1)));
  const period = clamp(Math.ceil(seconds / loop.dt), FEWEST_SAMPLES, MOST_SAMPLES);
  const lap = angles(period).map((t) => curves.map((curve) => Number(curve(t).toPrecision(12))));
  const gaps = lap.map((point) => distance(point, ball));
  const shift = gaps.indexOf(Math.min(...gaps)) + period - (k % period);
  return lap.map((_, i) => lap[(i + shift) % period]);
}

/** The first harmonics of one lap, as a function of the angle and the order of the derivative. */
function smooth(values) {
  const at = angles(values.length);
  const mean = (weight) =>
    values.reduce((sum, value, i) => sum + value * weight(at[i]), 0) / values.length;
  const centre = mean(() => 1);
  const terms = Array.from({ length: HARMONICS }, (_, i) => {
    const h = i + 1;
    const [a, b] = [Math.cos, Math.sin].map((wave) => 2 * mean((t) => wave(h * t)));
    return { h, size: Math.hypot(a, b), phase: Math.atan2(b, a) };
  });
  return (t, order = 0) =>
    terms.reduce(
      (sum, { h, size, phase }) =>
        sum + size * h ** order * Math.cos(h * t - phase + (order * TURN) / 4),
      order ? 0 : centre,
    );
}

/** In seconds. Speed, tilt, tilt rate and input go with the first four derivatives of position. */
function shortestLap(curve, { states, inputs, limits }, side) {
  const bound = (group, i) =>
    Math.min(
      Math.abs(limits[`${group}_min`][i] ?? Infinity),
      Math.abs(limits[`${group}_max`][i] ?? Infinity),
    );
  const [speed, tilt, rate] = ["v", "theta", "omega"].map((name) =>
    bound("x", states.indexOf(name + side)),
  );
  const input = bound("u", Math.min(side, inputs.length) - 1);
  const laps = [speed, TILT_GAIN * tilt, TILT_GAIN * rate, TILT_GAIN * input].map((most, i) => {
    const peak = Math.max(...angles(POINTS).map((t) => Math.abs(curve(t, i + 1))));
    return TURN * (peak / (SHARE * most)) ** (1 / (i + 1)) || 0;
  });
  return Math.max(...laps);
}
