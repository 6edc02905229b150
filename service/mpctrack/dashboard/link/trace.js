// The recent steps of one run, thinned so that a fast loop costs no more than a slow one.

const SHOWN_STEPS = 200;
const STEPS_PER_SECOND = 25;

/** How many samples a loop at this rate should have to each one shown. */
export const thinningFor = (rate) => Math.max(Math.ceil(rate / STEPS_PER_SECOND), 1);

export class Trace {
  steps = [];
  newest = null; // the only one that keeps its prediction
  every = 1;

  /** Samples from one end of a chart to the other. */
  get span() {
    return SHOWN_STEPS * this.every;
  }

  add(step) {
    const { time, k, x, u, solve_us, reachable } = step;
    if (this.newest?.time === time && this.newest.k === k) this.steps.pop();
    else if (k <= this.newest?.k) this.steps = []; // a new run
    this.steps.push({ time, k, x, u, solve_us, reachable });
    while (this.steps[0].k < k - this.span || this.steps.length > 2 * SHOWN_STEPS)
      this.steps.shift();
    this.newest = step;
  }

  /** Starts again from a recording, but keeps the targets and prediction, which recordings lack. */
  refill(recorded) {
    const known = new Map([...this.steps, this.newest].map((step) => [step?.time, step]));
    this.steps = [];
    this.newest = null;
    for (const step of recorded) {
      if (step.k % this.every && step !== recorded.at(-1)) continue;
      this.add(known.get(step.time) ?? step);
    }
  }
}
