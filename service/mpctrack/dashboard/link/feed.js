// Keeps up with the daemon: the list of loops, and the chosen loop's description and steps.

import { clamp } from "../numbers.js";
import { events } from "./events.js";
import { get, loopPath, NoAnswer, Refusal } from "./http.js";
import { thinningFor, Trace } from "./trace.js";

const RETRY_MS = 1000;
const HISTORY_VALUES = 50_000;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Tells two plants apart. A trace is only good for the one that it came from. */
export const plantOf = (loop) => JSON.stringify([loop.name, loop.states, loop.inputs, loop.dt]);

/** A step of a replaced plant can overtake the news of it. */
const fits = ({ x, u }, { states, inputs }) =>
  x.length === states.length && u.length === inputs.length;

export class Feed {
  names = null; // of all loops
  name = null; // the chosen one, which need not exist
  loop = null; // as GET /v1/loops/{name} gives it
  trace = new Trace();
  fault = null; // why the last attempt ended
  silent = false;
  workerAway = false;

  #notify;
  #running = new AbortController();
  #asked = 0;
  #heard = 0; // which of the requests for the loop `loop` came from

  constructor(notify) {
    this.#notify = notify;
  }

  /** Follows the loop with this name, or the first if null, until stopped. */
  async follow(name) {
    this.stop();
    const stop = (this.#running = new AbortController()).signal;
    if (name !== this.name) Object.assign(this, { name, loop: null });
    this.#notify();
    while (!stop.aborted) {
      const attempt = new AbortController();
      let again = false;
      try {
        again = await this.#attempt(AbortSignal.any([stop, attempt.signal]));
      } catch (error) {
        if (stop.aborted) return;
        if (!(error instanceof NoAnswer || error instanceof Refusal)) reportError(error);
        this.fault = error.code === "unknown_loop" ? null : error;
      }
      attempt.abort();
      this.#notify();
      if (this.fault?.code === "unauthorized") return;
      if (!again) await sleep(RETRY_MS);
    }
  }

  stop() {
    this.#running.abort();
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
    }
    this.loop = loop;
    const overdue = loop.age === null || loop.age > Math.max(3 * loop.dt, 1.5);
    this.silent = overdue && (!this.trace.newest || this.trace.newest === newest);
    // Thinning may have left out the step at which the plant stopped.
    if (this.silent && loop.last && loop.last.time > this.trace.newest?.time)
      this.trace.add(loop.last);
    this.#notify();
  }

  /** Runs for as long as one stream serves. True means that another should follow at once. */
  async #attempt(stop) {
    await this.#list(stop);
    this.name ??= this.names[0] ?? null;
    if (!this.names.includes(this.name)) {
      this.loop = this.fault = null;
      return false;
    }
    await this.refresh(stop);
    return Promise.race([this.#stream(stop), this.#poll(stop), this.#pollList(stop)]);
  }

  async #stream(stop) {
    const { trace } = this;
    let recordedUntil = 0;
    for await (const { name, data } of events(
      `${loopPath(this.name)}/stream?every=${trace.every}`,
      stop,
    )) {
      if (name === "open") {
        // From here on nothing is missed, so this is the moment to catch up.
        await Promise.all([this.#recall(trace, stop), this.refresh(stop)]);
        recordedUntil = trace.newest?.time ?? 0;
        this.fault = null;
      } else if (name === "step" && data.time >= recordedUntil && fits(data, this.loop)) {
        recordedUntil = 0;
        trace.add(data);
        this.silent = this.workerAway = false;
      } else if (name === "change") {
        if (data.change === "removed") return true;
        if (data.change === "config") await this.refresh(stop);
        else this.#retarget(data);
      }
      if (trace !== this.trace) return true;
      this.#notify();
    }
    return false;
  }

  #retarget({ reference, admissible, reachable }) {
    this.#heard = ++this.#asked;
    this.loop = { ...this.loop, reference, admissible, reachable };
  }

  async #recall(trace, stop) {
    const { states, inputs, last } = this.loop;
    const limit = Math.min(
      trace.span + 1,
      Math.ceil(HISTORY_VALUES / (states.length + inputs.length)),
    );
    const { steps } = await get(`${loopPath(this.name)}/history?limit=${limit}`, stop).catch(
      (error) => {
        stop.throwIfAborted();
        if (!(error instanceof NoAnswer || error instanceof Refusal)) throw error;
        return { steps: [] }; // a slow disk must not cost the live view
      },
    );
    trace.refill(steps.length || !last ? steps : [last]);
  }

  /** Counts and age come from here. Returns when the plant's pace calls for other thinning. */
  async #poll(stop) {
    for (;;) {
      const [steps, start] = [this.loop.steps, performance.now()];
      await sleep(clamp(this.loop.states.length * 25, 1000, 5000)); // the config comes along
      await this.refresh(stop);
      this.workerAway = this.silent && !(await workerAnswers(stop));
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

  async #pollList(stop) {
    for (;;) {
      await sleep(2000 + 5 * this.names.length);
      await this.#list(stop);
    }
  }

  async #list(stop) {
    this.names = (await get("v1/loops", stop)).loops.map((loop) => loop.name);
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
