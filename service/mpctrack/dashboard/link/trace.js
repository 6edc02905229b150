// Steps that are kept for drawing, thinned so that a fast loop costs no more than a slow one.

const SHOWN_STEPS = 200;
const STEPS_PER_SECOND = 25;

/** How many samples a loop at this rate should have to each one shown. */
export const thinningFor = (rate) => Math.max(Math.ceil(rate / STEPS_PER_SECOND), 1);

const lighter = ({ prediction, artificial, asked, reachable, forecast, ...rest }) => rest;

/** The recent steps of one run. */
export class Trace {
  steps = [];
  newest = null; // the only one that keeps its prediction
  every = 1;

  /** Samples from one end of a chart to the other. */
  get span() {
    return SHOWN_STEPS * this.every;
  }

  add(step) {
    const { time, k } = step;
    if (this.newest?.time === time && this.newest.k === k) this.steps.pop();
    else if (k <= this.newest?.k) this.steps = []; // a new run
    this.steps.push(lighter(step));
    while (this.steps[0].k < k - this.span || this.steps.length > 2 * SHOWN_STEPS)
      this.steps.shift();
    this.newest = step;
  }

  /** Starts again from a recording, but keeps the prediction, which recordings lack. */
  refill(recorded) {
    const { newest } = this;
    this.steps = [];
    this.newest = null;
    for (const step of recorded) {
      if (step.k % this.every && step !== recorded.at(-1)) continue;
      this.add(newest?.time === step.time ? newest : step);
    }
  }
}

/** Steps over a long time, through any number of runs, at least `spacing` seconds apart. */
export class Trend {
  steps = [];
  state = "reading"; // then "read", or "unread" if the recording did not come

  constructor(seconds, points) {
    Object.assign(this, { seconds, points, spacing: seconds / points });
  }

  add(step) {
    if (step.time < this.steps.at(-1)?.time + this.spacing) return;
    this.steps.push(lighter(step));
    while (this.steps[0].time < step.time - this.seconds) this.steps.shift();
  }

  /** Puts a recording before the steps that have come since. */
  refill(recorded) {
    const end = recorded.at(-1)?.time ?? 0;
    this.steps = [...recorded, ...this.steps.filter((step) => step.time > end)];
    this.state = "read";
  }
}
