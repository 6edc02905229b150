// One signal over time, with its limits. A chart costs nothing while it is off the screen.

import { element, setText } from "../dom.js";
import { clamp, duration, NOTHING, number, reading, roundUp } from "../numbers.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const GAP_STEPS = 5; // shown steps that must be missing before the line breaks

const palette = new Map();
function colour(name) {
  if (!palette.has(name))
    palette.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return palette.get(name);
}
const theme = matchMedia("(prefers-color-scheme: dark)");
theme.addEventListener("change", () => palette.clear());

/** The steps against the plant's seconds before the newest, with a null step in each gap. */
export function timeline({ dt }, { steps, newest, every, span }) {
  const spaced = steps.flatMap((step, i) =>
    step.k - steps[i - 1]?.k > GAP_STEPS * every ? [null, step] : [step],
  );
  const times = spaced.map((step, i) => ((step?.k ?? spaced[i + 1].k - 1) - newest.k) * dt);
  return { steps: spaced, times, seconds: span * dt };
}

export class Chart {
  #plot = null;
  #view = null;
  #area = element("div", { className: "plot" });
  #readout = element("output", { ariaLive: "off" }, NOTHING);
  #onScreen = false;
  #observers;

  /** `signal` is {name, value(step), low, high, isHeld, isDuration}; a null bound is none. */
  constructor(signal) {
    this.signal = signal;
    const name = element("b", { title: signal.name }, signal.name);
    const bounds = element("span", { className: "quiet" }, boundsText(signal));
    this.figure = element(
      "figure",
      {},
      element("figcaption", {}, name, bounds, this.#readout),
      this.#area,
    );
    const arrive = (entries) => {
      this.#onScreen = entries.at(-1).isIntersecting;
      this.#draw();
    };
    this.#observers = [
      new IntersectionObserver(arrive, { rootMargin: "100px" }),
      new ResizeObserver(this.#resize),
    ];
    for (const observer of this.#observers) observer.observe(this.#area);
    theme.addEventListener("change", this.#draw);
  }

  show(view) {
    this.#view = view;
    this.#draw();
  }

  destroy() {
    for (const observer of this.#observers) observer.disconnect();
    theme.removeEventListener("change", this.#draw);
    this.#plot?.destroy();
  }

  #size = () => ({ width: this.#area.clientWidth, height: this.#area.clientHeight });

  #resize = () => this.#area.clientWidth && this.#plot?.setSize(this.#size());

  #draw = () => {
    if (!this.#onScreen || !this.#view) return;
    const { times, steps } = this.#view;
    const { value, isDuration } = this.signal;
    const goals = steps.map((step) =>
      step?.reachable && !isDuration ? value(step.reachable) : null,
    );
    const data = [times, goals, steps.map((step) => step && value(step))];
    if (this.#plot) this.#plot.setData(data);
    else this.#plot = new uPlot(this.#options(), data, this.#area);
  };

  /** The value under the pointer, or else the newest. */
  #read = ({ cursor, data: [times, , values], scales: { y } }) => {
    const i = cursor.idx ?? values.length - 1;
    const text = this.signal.isDuration
      ? duration(values[i] ?? NaN)
      : reading(values[i], y.max - y.min);
    setText(this.#readout, times[i] < 0 ? `${text} at ${ago(times[i])}` : text);
  };

  #options() {
    const { signal } = this;
    const axis = { font: FONT, stroke: () => colour("quiet"), ticks: { show: false }, gap: 4 };
    const grid = { width: 1, stroke: () => colour("grid") };
    const line = {
      points: { show: false },
      ...(signal.isHeld && { paths: uPlot.paths.stepped({ align: 1 }) }),
    };
    const lonePoint = { show: ({ data }) => data[0].length === 1, fill: () => colour("blue") };
    const range = signal.isDuration ? durationRange : valueRange;
    const marks = signal.isDuration
      ? {
          splits: decades,
          filter: (_, splits) => splits,
          values: (_, splits) => splits.map(duration),
        }
      : { splits: levels, values: (_, splits) => splits.map((value) => number(value, 7)) };
    return {
      ...this.#size(),
      padding: [6, 12, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        drag: { x: false, y: false },
        sync: { key: "time" },
      },
      scales: {
        x: { time: false, range: () => [-this.#view.seconds, 0] },
        y: {
          distr: signal.isDuration ? 3 : 1,
          range: (_, low, high) => range(signal, low, high, this.#view.zoomed),
        },
      },
      axes: [
        {
          ...axis,
          grid,
          size: 18,
          space: 70,
          values: (plot, splits) =>
            splits.map((time) => (plot.valToPos(time, "x") < 15 ? "" : ago(time))),
        },
        {
          ...axis,
          grid,
          ...marks,
          size: (_, labels) => Math.max(46, ...(labels ?? []).map((text) => 7 * text.length + 4)),
        },
      ],
      series: [
        {},
        {
          ...line,
          stroke: () => colour("purple"),
          width: 1.5,
          dash: [4, 4].map((px) => px * devicePixelRatio),
        },
        {
          ...line,
          points: lonePoint,
          stroke: () => colour("blue"),
          width: signal.isDuration ? 1 : 1.75,
        },
      ],
      hooks: {
        drawAxes: [(plot) => drawLimits(plot, signal)],
        draw: [this.#read],
        setCursor: [this.#read],
      },
    };
  }
}

const ago = (time) => (time ? `${number(time)} s` : "now");

function boundsText({ low = null, high = null, isDuration }) {
  if (isDuration) return high === null ? "" : `deadline ${duration(high)}`;
  if (low === null) return high === null ? "no limits" : `at most ${number(high)}`;
  return high === null ? `at least ${number(low)}` : `${number(low)} to ${number(high)}`;
}

function valueRange({ low, high }, least, most, zoomed) {
  const bounds = [low, high].filter(Number.isFinite);
  const values = [least, most, ...(zoomed && least !== null ? [] : bounds)].filter(Number.isFinite);
  if (!values.length) return [-1, 1];
  const [bottom, top] = [Math.min(...values), Math.max(...values)];
  // The floor keeps round-off in a signal at rest from filling the chart.
  const floor = Math.max(1e-5 * Math.abs(top), bounds.length === 2 ? 1e-5 * (high - low) : 1e-9);
  const pad =
    top - bottom > floor ? 0.14 * (top - bottom) : Math.max(floor, bounds.length === 2 ? 0 : 0.01);
  return [bottom - pad, top + pad];
}

function durationRange({ high }, least, most) {
  const bottom = Math.min(least ?? 1e-5, high ?? Infinity);
  return [10 ** Math.floor(Math.log10(bottom)), 3 * Math.max(most ?? 1e-3, high ?? 0)];
}

/** A few round values, whatever the range. */
function levels(_plot, _axis, low, high) {
  const stride = roundUp((high - low) / 3.9);
  const first = Math.ceil(low / stride);
  return Array.from(
    { length: Math.floor(high / stride) - first + 1 },
    (_, i) => (first + i) * stride,
  );
}

function decades(_plot, _axis, low, high) {
  const [first, last] = [Math.round(Math.log10(low)), Math.floor(Math.log10(high))];
  const stride = Math.ceil((last - first + 1) / 5);
  return Array.from({ length: Math.floor((last - first) / stride) + 1 }, (_, i) =>
    Number(`1e${first + i * stride}`),
  );
}

function drawLimits(plot, { low, high }) {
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
