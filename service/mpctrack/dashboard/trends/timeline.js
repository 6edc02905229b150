// What every chart shares: the steps to draw against clock time, and the samples ahead of them.

import { isSchedule, shapeOf } from "../motion.js";

const GAP_STEPS = 5; // shown steps that must be missing before the line breaks
const MOST_AHEAD = 120; // points

/** Seconds on the clock for each sample: dt, unless the plant runs much faster, as in lock-step. */
function paceOf({ dt }, { steps }) {
  const [first, last] = [steps[0], steps.at(-1)];
  const measured = last?.k > first?.k ? (last.time - first.time) / (last.k - first.k) : dt;
  return measured > 0 && measured < dt / 2 ? measured : dt;
}

/** `steps` has a null in each gap. `times` goes on past them, for the samples in `ahead`. */
export function timeline({ loop, trace, trend }) {
  const { newest } = trace;
  const pace = paceOf(loop, trace);
  const seconds = trend?.seconds ?? trace.span * pace;
  const now = newest?.time ?? Date.now() / 1000;
  const kept = trend
    ? [...trend.steps.filter(({ time }) => time < now), ...trace.steps.slice(-1)]
    : trace.steps;
  const gap = GAP_STEPS * Math.max(trend?.spacing ?? 0, trace.every * loop.dt, 0.2);
  const steps = kept.flatMap((step, i) =>
    step.time - kept[i - 1]?.time > gap ? [null, step] : [step],
  );
  const times = steps.map((step, i) => step?.time ?? steps[i + 1].time - pace);

  const reach = seconds * (shapeOf(loop) === "path" || isSchedule(loop) ? 1 / 2 : 1 / 5);
  const stride = Math.ceil(reach / pace / MOST_AHEAD);
  const length = newest ? Math.ceil(reach / pace / stride) : 0;
  const ahead = Array.from({ length }, (_, i) => newest.k + (i + 1) * stride);
  for (const k of ahead) times.push(now + (k - newest.k) * pace);

  const thinning = Math.max(Math.round((trend?.spacing ?? 0) / pace), trace.every);
  return { loop, newest, steps, ahead, times, now, from: now - seconds, to: now + reach, thinning };
}
