// Reads one signal out of a reference document, or out of the daemon's `reachable`.
// A motion is {at(k), outline}: its value at a sample, and its values over one lap.

const HARMONIC_POINTS = 72;

/** "setpoint", "periodic" or "harmonic". */
export const shapeOf = (loop) => loop.reference.kind ?? "setpoint";

/** A number, a list over one period, or undefined if the document leaves the signal free. */
export function entry(part, { group, index, name }) {
  const values = part?.[group];
  if (Array.isArray(values)) {
    return Array.isArray(values[0]) ? values.map((row) => row[index]) : values[index];
  }
  if (typeof values === "number") return values;
  return values && Object.hasOwn(values, name) ? (values[name] ?? undefined) : undefined;
}

/** Every state and input, as {group, index, name}. */
export const signalsOf = (loop) => [
  ...loop.states.map((name, index) => ({ group: "x", index, name })),
  ...loop.inputs.map((name, index) => ({ group: "u", index, name })),
];

export function operatingPoint(loop, signal) {
  const { x_op, u_op } = loop.config.plant;
  return entry({ x: x_op, u: u_op }, signal) ?? 0;
}

export function reachableMotion(loop, signal) {
  const { reachable } = loop;
  if (!reachable.sin) return tabled(entry(reachable, signal));
  return harmonic(
    [reachable, reachable.sin, reachable.cos].map((part) => entry(part, signal)),
    loop.w,
  );
}

/** A signal that the user left free is shown where the daemon put it. */
export function askedMotion(loop, signal) {
  const { reference } = loop;
  const isHarmonic = shapeOf(loop) === "harmonic";
  const parts = isHarmonic ? [reference.center, reference.sin, reference.cos] : [reference];
  const values = parts.map((part) => entry(part, signal));
  if (values.every((value) => value === undefined)) return reachableMotion(loop, signal);
  if (!isHarmonic) return tabled(values[0]);
  const [center = operatingPoint(loop, signal), sin = 0, cos = 0] = values;
  return harmonic([center, sin, cos], loop.w);
}

function tabled(values) {
  const outline = [values].flat();
  return { outline, at: (k) => outline[k % outline.length] };
}

function harmonic([center, sin, cos], w) {
  const value = (angle) => center + sin * Math.sin(angle) + cos * Math.cos(angle);
  const outline = Array.from({ length: HARMONIC_POINTS }, (_, i) =>
    value((2 * Math.PI * i) / HARMONIC_POINTS),
  );
  return { outline, at: (k) => value(w * k) };
}
