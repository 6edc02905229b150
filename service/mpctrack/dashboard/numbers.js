// Numbers as people read and type them.

export const NOTHING = "–";

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const count = (value) => value?.toLocaleString("en") ?? NOTHING;

export const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return NOTHING;
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
  return text.replaceAll("-", "−");
}

/** To four digits of `span`, so that a live value keeps its width and round-off reads as zero. */
export function reading(value, span) {
  const decimals = Math.max(3 - Math.floor(Math.log10(span)), 0);
  if (!Number.isFinite(value) || decimals > 7 || Math.abs(value) >= 1e7) return number(value);
  return Number(value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
}

const UNITS = [
  [7200, 3600, "h"],
  [120, 60, "min"],
  [1, 1, "s"],
  [1e-3, 1e-3, "ms"],
  [0, 1e-6, "µs"],
];

export function duration(seconds) {
  const unit = UNITS.find(([from]) => seconds >= from);
  return unit ? `${number(seconds / unit[1], 3)}\u00a0${unit[2]}` : NOTHING;
}

/** Time of day, with the date unless it is today's. */
export function clock(time) {
  const when = new Date(1000 * time);
  const isToday = when.toDateString() === new Date().toDateString();
  const date = isToday
    ? ""
    : `${when.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `;
  return date + when.toLocaleTimeString("en-GB");
}

/** NaN unless it is a plain decimal number, with a point or a comma. 1,500 could be either of two. */
export function parseNumber(text) {
  const typed = text.trim().replaceAll("−", "-");
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(typed)) return NaN;
  const plain = typed.replace(",", ".");
  const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

/** The least of 1, 2, 5, 10, 20 ... times a power of ten that is at least `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}
