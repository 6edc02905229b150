// Reads one signal out of a reference document, or out of the daemon's `reachable`.
// A motion is a function from a sample to the signal's value.
// A target is {reference, dt, w, start, plant}: a document, and all that is needed to read it.

import { clamp } from "./numbers.js";

const HARMONIC_POINTS = 72;
const MOST_POINTS = 2000; // of a path's outline

/** "setpoint", "periodic", "harmonic" or "path", of a loop or a target. */
export const shapeOf = ({ reference }) => reference.kind ?? "setpoint";

/** A number, a list over time, a zone, or undefined if the document leaves the signal free. */
export function entry(part, { places, name }) {
  for (const [group, index] of Object.entries(places)) {
    const values = part?.[group];
    if (typeof values === "number") return values;
    if (Array.isArray(values))
      return Array.isArray(values[0]) ? column(values, index) : values[index];
    if (own(values, name) !== undefined) return values[name];
  }
}

export const own = (table, name) =>
  (table && Object.hasOwn(table, name) ? table[name] : null) ?? undefined;

const columns = new WeakMap(); // a path may have 200,000 rows, and is read at every redraw
function column(rows, index) {
  if (!columns.has(rows)) columns.set(rows, []);
  return (columns.get(rows)[index] ??= rows.map((row) => row[index]));
}

const isZone = (value) => typeof value === "object" && !Array.isArray(value);

/** {min, max}, of which either may be absent, or null. */
export function zoneOf({ reference }, signal) {
  const value = entry(reference, signal);
  return isZone(value) ? value : null;
}

/** The motions of a zone's two ends, which are infinite where it has none. Or null. */
export function zoneMotions(target, signal) {
  const zone = zoneOf(target, signal);
  const motion = (values, absent) => {
    const at = held(target, values);
    return (k) => at(k) ?? absent;
  };
  return zone && [motion(zone.min, -Infinity), motion(zone.max, Infinity)];
}

/** Null for a signal that has no price. */
export function priceMotion(target, { name }) {
  const price = own(target.reference.prices, name);
  return price === undefined ? null : held(target, price);
}

/** Whether a moving reference has zones or prices. */
export const isSchedule = (loop) =>
  shapeOf(loop) !== "setpoint" && termsOf(loop.reference).length > 0;

/** The ends of every zone, and every price. */
function termsOf({ x, u, y, prices }) {
  const named = [x, u, y].flatMap((part) => (Array.isArray(part) ? [] : Object.values(part ?? {})));
  const zones = named.filter((value) => value !== null && isZone(value));
  return [...zones.flatMap(Object.values), ...Object.values(prices ?? {})];
}

export const operatingPoint = ({ plant }, signal) =>
  entry({ x: plant.x_op, u: plant.u_op, y: plant.y_op }, signal) ?? 0;

/** Null for a signal that is free, or has a zone. */
export function askedMotion(target, signal) {
  const { reference } = target;
  const isHarmonic = shapeOf(target) === "harmonic";
  const parts = isHarmonic ? [reference.center, reference.sin, reference.cos] : [reference];
  const values = parts.map((part) => entry(part, signal));
  if (values.every((value) => value === undefined) || isZone(values[0])) return null;
  if (!isHarmonic) return tabled(target, values[0], reference.t);
  const [center = operatingPoint(target, signal), sin = 0, cos = 0] = values;
  return harmonic([center, sin, cos], reference.w ?? target.w);
}

/** Under the present disturbances, if the daemon knows of any. Of a path it knows only the end. */
export function reachableMotion(loop, signal) {
  const reachable = (shapeOf(loop) !== "path" && loop.reachable_now) || loop.reachable;
  if (!reachable.sin) return tabled(loop.target, entry(reachable, signal));
  const parts = [reachable, reachable.sin, reachable.cos];
  return harmonic(
    parts.map((part) => entry(part, signal)),
    loop.w,
  );
}

/** As it was asked for. The reachable path may take longer to come to rest. */
export function secondsOfPath(reference, dt) {
  const { t, x, u, y } = reference;
  if (t) return t.at(-1);
  const lists = [x, u, y].flatMap((part) =>
    Array.isArray(part?.[0]) ? [part] : Object.values(part ?? {}),
  );
  lists.push(...termsOf(reference));
  return (Math.max(1, ...lists.map((values) => values?.length ?? 1)) - 1) * dt;
}

/** In samples: one period, or the reachable path from its start to its end. */
export function lengthOf(loop) {
  if (shapeOf(loop) === "harmonic") return (2 * Math.PI) / Math.abs(loop.w);
  return loop.reachable.u.length - (shapeOf(loop) === "path");
}

/** The samples that outline a moving reference. */
export function lapOf(loop) {
  const shape = shapeOf(loop);
  if (shape === "setpoint") return [];
  const length = lengthOf(loop);
  const spread = (points, at) => Array.from({ length: points }, (_, i) => at(i));
  if (shape === "harmonic") return spread(HARMONIC_POINTS, (i) => (i * length) / HARMONIC_POINTS);
  if (shape === "periodic") return spread(length, (i) => i);
  const pieces = clamp(length, 1, MOST_POINTS);
  return spread(pieces + 1, (i) => loop.target.start + (i * length) / pieces);
}

/** A zone's end or a price holds from one time to the next. */
const held = (target, values) => tabled(target, values, target.reference.t, true);

function tabled(target, values, times, holds = false) {
  if (!Array.isArray(values)) return () => values;
  if (shapeOf(target) !== "path") return (k) => values[k % values.length];
  const sampleOf = (i) => target.start + (times ? times[i] / target.dt : i);
  return (k) => {
    let [left, right] = [0, values.length - 1];
    if (k < sampleOf(left)) return values[left];
    if (k >= sampleOf(right)) return values[right];
    while (right - left > 1) {
      const middle = (left + right) >> 1;
      if (sampleOf(middle) <= k) left = middle;
      else right = middle;
    }
    if (holds) return values[left];
    const share = (k - sampleOf(left)) / (sampleOf(right) - sampleOf(left));
    return values[left] + share * (values[right] - values[left]);
  };
}

function harmonic([center, sin, cos], w) {
  return (k) => center + sin * Math.sin(w * k) + cos * Math.cos(w * k);
}
