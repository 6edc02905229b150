// A chart's scales and axes.

import { duration, number, roundUp } from "../numbers.js";
import { colour } from "./paint.js";

const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const formats = new Map(); // of the time, by the stride between labels

/** `view()` gives the timeline as it is now. */
export function scalesOf(signal, view) {
  const range = signal.isDuration ? durationRange : valueRange;
  return {
    x: { time: true, range: () => [view().from, view().to] },
    y: {
      distr: signal.isDuration ? 3 : 1,
      range: (_, least, most) => range(signal, least, most, view().zoomed),
    },
    price: { range: (_, least, most) => priceRange(Math.min(least, 0), Math.max(most, 0)) },
  };
}

/** It has no axis, so that the charts' times stay in line. Its height is in proportion from 0. */
const priceRange = (bottom, top) => [bottom - 0.14 * (top - bottom), top + 0.3 * (top - bottom || 1)];

export function axesOf({ isDuration }) {
  const grid = { width: 1, stroke: () => colour("grid") };
  const axis = { font: FONT, stroke: () => colour("quiet"), ticks: { show: false }, gap: 4, grid };
  const marks = isDuration
    ? {
        splits: decades,
        filter: (_, splits) => splits,
        values: (_, splits) => splits.map(duration),
      }
    : { splits: levels, values: (_, splits) => splits.map((value) => number(value, 7)) };
  const width = (_, labels) => Math.max(42, ...(labels ?? []).map((text) => 7 * text.length + 4));
  return [
    {
      ...axis,
      size: 18,
      space: (_, __, from, to) => (to - from < 10 ? 80 : 60),
      values: clockTimes,
    },
    { ...axis, ...marks, size: width },
  ];
}

function clockTimes(plot, splits, _axis, _space, stride) {
  const digits = {
    hour: "2-digit",
    minute: "2-digit",
    ...(stride < 60 && { second: "2-digit" }),
    ...(stride < 1 && { fractionalSecondDigits: stride < 0.1 ? 3 : 1 }),
  };
  if (!formats.has(stride)) formats.set(stride, new Intl.DateTimeFormat("en-GB", digits));
  const fits = (time) => plot.valToPos(time, "x") < plot.bbox.width / devicePixelRatio - 20;
  return splits.map((time) => (fits(time) ? formats.get(stride).format(1000 * time) : ""));
}

function valueRange({ low, high, slight }, least, most, zoomed) {
  const bounds = (slight ? [-slight, slight] : [low, high]).filter(Number.isFinite);
  const span = bounds.length === 2 ? bounds[1] - bounds[0] : 0;
  const values = [least, most, ...(zoomed && least !== null ? [] : bounds)].filter(Number.isFinite);
  if (!values.length) return [-1, 1];
  const [bottom, top] = [Math.min(...values), Math.max(...values)];
  // The floor keeps round-off in a signal at rest from filling the chart.
  const floor = Math.max(1e-5 * Math.abs(top), 1e-5 * span, 1e-9);
  const pad = top - bottom > floor ? 0.14 * (top - bottom) : Math.max(floor, span ? 0 : 0.01);
  return [bottom - pad, top + pad];
}

function durationRange({ high }, least, most) {
  const bottom = Math.min(least ?? 1e-5, high ?? Infinity);
  return [10 ** Math.floor(Math.log10(bottom)), 3 * Math.max(most ?? 1e-3, high ?? 0)];
}

/** A few round values, whatever the range. */
function levels(_plot, _axis, low, high) {
  const [few, more] = [3.9, 5].map((parts) => {
    const stride = roundUp((high - low) / parts);
    const first = Math.ceil(low / stride);
    const length = Math.floor(high / stride) - first + 1;
    return Array.from({ length }, (_, i) => (first + i) * stride);
  });
  return few.length > 1 ? few : more;
}

function decades(_plot, _axis, low, high) {
  const [first, last] = [Math.round(Math.log10(low)), Math.floor(Math.log10(high))];
  const stride = Math.ceil((last - first + 1) / 5);
  return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, i) =>
    Number(`1e${first + i * stride}`),
  );
}
