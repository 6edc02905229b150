// Keeps up with the daemon: the list of loops, and the chosen loop's description and steps.

import { changeDetector } from "../dom.js";
import { lengthOf, shapeOf } from "../motion.js";
import { clamp } from "../numbers.js";
import { wiringOf } from "../signals.js";
import { events } from "./events.js";
import { get, loopPath, NoAnswer, Refusal } from "./http.js";
import { mostSteps, recordedSteps } from "./recorded.js";
import { thinningFor, Trace, Trend } from "./trace.js";

const RETRY_MS = 1000;
const LONG_PATH = 2000; // samples; a loop that has one is too large to get every second
const TREND_POINTS = 800;
const TREND_PATIENCE_MS = 60_000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Tells two plants apart. A trace is only good for the one that it came from. */
export const plantOf = (loop) => JSON.stringify([...wiringOf(loop), loop.dt]);

/** The daemon alone judges how long is too long. */
export const isSilent = ({ age, alarms }) =>
  age === null || alarms.some(({ code }) => code === "plant_silent");

/** A step of a replaced plant can overtake the news of it. */
const fits = ({ x, u }, { states, inputs }) =>
  x.length === states.length && u.length === inputs.length;

export class Feed {
  loops = null; // a summary of each
  name = null; // of the chosen one, which need not exist; null for none
  loop = null; // as GET /v1/loops/{name} gives it, and its `target` as motion.js reads it
  trace = new Trace();
  trend = null; // if a longer time is asked for than the trace holds
  fault = null; // why the last attempt ended
  silent = false;
  workerAway = false;

  #notify;
  #running = new AbortController();
  #asked = 0;
  #heard = 0; // which of the requests for the loop `loop` came from
  #seconds = 0; // of the trend
  #targetChanged = changeDetector();

  constructor(notify) {
    this.#notify = notify;
  }

  /** Follows the loop with this name until stopped. With null it only lists the loops, unless
   * `takesOnly` and there is just one. */
  async follow(name, takesOnly = false) {
    this.stop();
    const stop = (this.#running = new AbortController()).signal;
    if (name !== this.name) Object.assign(this, { name, loop: null });
    this.#notify();
    while (!stop.aborted) {
      const attempt = new AbortController();
      let again = false;
      try {
        await this.#list(stop);
        if (takesOnly && this.loops.length === 1) this.name ??= this.loops[0].name;
        takesOnly &&= !this.loops.length;
        again = await this.#attempt(AbortSignal.any([stop, attempt.signal]));
      } catch (error) {
        if (stop.aborted) return;
        if (!(error instanceof NoAnswer || error instanceof Refusal)) reportError(error);
        this.fault = error.code === "unknown_loop" ? null : error;
      }
      attempt.abort();
      this.#notify();
      if (this.fault?.code === "unauthorized") return;
      if (!again) await sleep(RETRY_MS + 5 * (this.loops?.length ?? 0));
    }
  }

  stop() {
    this.#running.abort();
  }

  /** Keeps a trend of so many seconds from now on, or with 0 none. */
  async lookBack(seconds, stop = this.#running.signal) {
    this.#seconds = seconds;
    const { loop } = this;
    const points = loop && Math.min(TREND_POINTS, mostSteps(loop));
    const trend = (this.trend = seconds && loop ? new Trend(seconds, points) : null);
    this.#notify();
    if (!trend) return;
    const after = (this.trace.newest?.time ?? Date.now() / 1000) - seconds;
    const query = { limit: points + 1, after, spacing: trend.spacing };
    const steps = await recordedSteps(loop, query, stop, TREND_PATIENCE_MS).catch((error) => {
      if (!stop.aborted) throw error;
    });
    if (steps) trend.refill(steps);
    else trend.state = "unread";
    this.#notify();
  }

  /** Gets the loop again. An answer that was overtaken by a later one is dropped. */
  async refresh(stop = this.#running.signal) {
    const asked = ++this.#asked;
    const { newest } = this.trace;
    const loop = await get(loopPath(this.name), stop);
    if (asked < this.#heard) return;
    this.#heard = asked;
    if (!this.loop || plantOf(loop) !== plantOf(this.loop)) {
      this.trace = Object.assign(new Trace(), { every: thinningFor(1 / loop.dt) });
      this.trend = null;
    }
    this.#describe(loop);
    this.#judgeSilence(newest);
    // Thinning may have left out the step at which the plant stopped.
    if (this.silent && loop.last && loop.last.time > this.trace.newest?.time) this.#add(loop.last);
    this.#notify();
  }

  #describe(loop) {
    const { reference, dt, w, config, start } = loop;
    const isNew = this.#targetChanged([loop.name, reference, dt, w, start]) || !this.loop;
    const target = isNew
      ? { reference, dt, w, plant: config.plant, start: start ?? (loop.k ?? -1) + 1 }
      : this.loop.target;
    this.loop = { ...loop, target };
  }

  /** `newest` is the step that was the latest when the daemon was asked. */
  #judgeSilence(newest) {
    this.silent = isSilent(this.loop) && (!this.trace.newest || this.trace.newest === newest);
  }

  #add(step) {
    step.target = this.loop.target;
    this.trace.add(step);
    this.trend?.add(step);
  }

  /** Runs for as long as one stream serves. True means that another should follow at once. */
  async #attempt(stop) {
    if (!this.loops.some((loop) => loop.name === this.name)) {
      this.workerAway = !(await workerAnswers(stop));
      this.loop = this.fault = null;
      return false;
    }
    await this.refresh(stop);
    return Promise.race([this.#stream(stop), this.#poll(stop), this.#pollList(stop)]);
  }

  async #stream(stop) {
    const { trace } = this;
    let recordedUntil = 0;
    const path = `${loopPath(this.name)}/stream?every=${trace.every}`;
    for await (const { name, data } of events(path, stop)) {
      if (name === "open") {
        // From here on nothing is missed, so this is the moment to catch up.
        await Promise.all([this.#recall(trace, stop), this.refresh(stop)]);
        this.lookBack(this.#seconds, stop);
        recordedUntil = trace.newest?.time ?? 0;
        this.fault = null;
      } else if (name === "step") {
        if (data.time < recordedUntil || !fits(data, this.loop)) continue;
        recordedUntil = 0;
        this.#add(data);
        this.silent = this.workerAway = false;
      } else if (name === "change" && data.change === "removed") {
        return true;
      } else if (name === "change" && data.change === "reference") {
        this.#retarget(data);
      } else if (name === "change") {
        await this.refresh(stop);
      } else if (name === "alarms") {
        this.#heard = ++this.#asked;
        this.loop = { ...this.loop, alarms: data.alarms };
        if (isSilent(this.loop)) await this.refresh(stop);
      }
      if (trace !== this.trace) return true;
      this.#notify();
    }
    return false;
  }

  #retarget({ reference, admissible, reachable, reachable_now, cost, start }) {
    this.#heard = ++this.#asked;
    const k = this.trace.newest?.k;
    this.#describe({
      ...this.loop,
      k,
      reference,
      admissible,
      reachable,
      reachable_now,
      cost,
      start,
    });
  }

  async #recall(trace, stop) {
    const { loop } = this;
    const limit = Math.min(trace.span + 1, mostSteps(loop));
    const steps = (await recordedSteps(loop, { limit }, stop)) ?? [];
    trace.refill(steps.length || !loop.last ? steps : [{ ...loop.last, target: loop.target }]);
  }

  /** Counts and age come from here. Returns when the plant's pace calls for other thinning. */
  async #poll(stop) {
    for (;;) {
      const [steps, start] = [this.loop.steps, performance.now()];
      await sleep(clamp(this.loop.states.length * 25, 1000, 5000)); // the config comes along
      const { loop } = this;
      const isHeavy = shapeOf(loop) === "path" && lengthOf(loop) > LONG_PATH && loop.start !== null;
      await (isHeavy ? this.#refreshSummary(stop) : this.refresh(stop));
      this.workerAway = this.loop.steps === steps && !(await workerAnswers(stop));
      this.#notify();
      // A plant in lock-step runs much faster than its dt says.
      const rate = (1000 * (this.loop.steps - steps)) / (performance.now() - start);
      const ratio = thinningFor(rate) / this.trace.every;
      if (rate > 0 && (ratio > 2 || ratio <= 1 / 2)) {
        this.trace.every = thinningFor(rate);
        return true;
      }
    }
  }

  async #refreshSummary(stop) {
    const [heard, { newest }] = [this.#heard, this.trace];
    await this.#list(stop);
    if (heard !== this.#heard) return;
    const summary = this.loops.find((loop) => loop.name === this.name);
    this.loop = { ...this.loop, ...summary, reachable_now: undefined, pending: [] };
    this.#judgeSilence(newest);
  }

  async #pollList(stop) {
    for (;;) {
      await sleep(2000 + 5 * this.loops.length);
      await this.#list(stop);
    }
  }

  async #list(stop) {
    this.loops = (await get("v1/loops", stop)).loops;
    this.#notify();
  }
}

async function workerAnswers(stop) {
  try {
    await get("healthz", stop);
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}
