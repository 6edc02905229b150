// One signal over time, with its limits. A chart costs nothing while it is off the screen.

import { element, setText } from "../dom.js";
import { clock, duration, NOTHING, number, reading } from "../numbers.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { axesOf, scalesOf } from "./axes.js";
import { linesOf } from "./lines.js";
import { colour, drawLimits, drawNow, drawZones, theme } from "./paint.js";

const dashed = (...lengths) => lengths.map((px) => px * devicePixelRatio);
const stepped = uPlot.paths.stepped({ align: 1 });
const dots = (name, size) => ({ size, width: 0, fill: () => colour(name) });

/** How each line is drawn, from the back to the front. */
function stylesOf({ role, isDuration }) {
  const line = (name, width, more) => ({
    stroke: () => colour(name),
    width,
    pxAlign: 0,
    points: { show: false },
    ...more,
  });
  const held = role === "input" && { paths: stepped };
  const lonePoint = {
    ...dots("blue", 5),
    show: ({ data }) => data.at(-1).filter(Number.isFinite).length === 1,
  };
  return {
    price: line("green", 1.25, { scale: "price", paths: stepped }),
    low: line("orange", 1.5, { paths: stepped }),
    high: line("orange", 1.5, { paths: stepped }),
    reachable: line("purple", 2),
    asked: line("orange", 1.5, { dash: dashed(5, 4) }),

    measured: line("limit", 0, { paths: () => null, points: { ...dots("limit", 3), show: true } }),
    predicted: line("blue", 1.5, { dash: dashed(2, 3), spanGaps: true, ...held }),
    value: line("blue", isDuration ? 1 : 1.75, { points: lonePoint, ...held }),
  };
}

export class Chart {
  #plot = null;
  #view = null;
  #lines = null;
  #styles;
  #area = element("div", { className: "plot" });
  #remark = element("span", { className: "quiet" });
  #readout = element("output", { ariaLive: "off" }, NOTHING);
  #onScreen = false;
  #observers;

  /** `signal` is as signals.js gives it, or has `isDuration`. */
  constructor(signal) {
    this.signal = signal;
    this.#styles = stylesOf(signal);
    const name = element("b", { title: `${signal.name}: ${aboutText(signal)}` }, signal.name);
    const about = element("span", { className: "quiet about" }, aboutText(signal));
    const unit = signal.unit ? [element("span", { className: "quiet" }, signal.unit)] : [];
    const caption = element("figcaption", {}, name, about, this.#remark, this.#readout, ...unit);
    this.figure = element("figure", {}, caption, this.#area);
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
    const { times } = this.#view;
    const lines = (this.#lines = linesOf(this.signal, this.#view));
    const finite = (key) =>
      times.map((_, i) => (Number.isFinite(lines[key]?.[i]) ? lines[key][i] : null));
    const data = [times, ...Object.keys(this.#styles).map(finite)];
    if (this.#plot) this.#plot.setData(data);
    else this.#plot = new uPlot(this.#options(), data, this.#area);
  };

  /** The values under the pointer, or else the newest. */
  #read = ({ cursor, scales: { y } }) => {
    const [{ steps, times }, { value, measured, asked, predicted, price }] = [this.#view, this.#lines];
    const { isDuration, sensor } = this.signal;
    const i = cursor.idx ?? steps.length - 1;
    const isPointed = cursor.idx != null && i < times.length;
    const text = (shown) => (isDuration ? duration(shown ?? NaN) : reading(shown, y.max - y.min));
    const remarks = [
      isPointed && clock(times[i]),
      isPointed && Number.isFinite(asked?.[i]) && `target ${text(asked[i])}`,
      Number.isFinite(price?.[i]) && `price ${number(price[i])}`,
      sensor && this.signal.value && steps[i] && `reads ${text(measured[i])}`,
    ];
    setText(this.#remark, remarks.filter(Boolean).join(" · "));
    setText(this.#readout, text(value[i] ?? predicted?.[i] ?? measured[i]));
  };

  #options() {
    return {
      ...this.#size(),
      padding: [6, 4, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        drag: { x: false, y: false },
        sync: { key: "time" },
      },
      scales: scalesOf(this.signal, () => this.#view),
      axes: axesOf(this.signal),
      series: [{}, ...Object.values(this.#styles)],
      hooks: {
        drawAxes: [
          (plot) => drawLimits(plot, this.signal),
          (plot) => drawZones(plot, this.#lines),
          (plot) => drawNow(plot, this.#view.now),
        ],
        draw: [this.#read],
        setCursor: [this.#read],
      },
    };
  }
}

function aboutText({ role, low = null, high = null, places, levels, isDuration }) {
  if (isDuration) return high === null ? "" : `deadline ${duration(high)}`;
  const kind = role !== "state" && role !== "output" && role;
  const bounds = levels?.map((level) => number(level)).join(" | ") ?? boundsText(low, high);
  return [bounds ?? (places && "no limits"), kind].filter(Boolean).join(" · ");
}

function boundsText(low, high) {
  if (low === null) return high === null ? null : `at most ${number(high)}`;
  return high === null ? `at least ${number(low)}` : `${number(low)} to ${number(high)}`;
}
