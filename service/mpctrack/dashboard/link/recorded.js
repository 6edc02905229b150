// Recorded steps, each with the target that was in force.

import { get, loopPath, NoAnswer, Refusal } from "./http.js";

const MOST_VALUES = 50_000; // in one answer

export const mostSteps = ({ states, inputs, outputs }) =>
  Math.ceil(MOST_VALUES / (states.length + inputs.length + outputs.length));

/** Null if they do not come: a slow disk must not cost the live view. */
export async function recordedSteps(loop, query, stop, patience) {
  try {
    const path = `${loopPath(loop.name)}/history?${new URLSearchParams(query)}`;
    return withTargets(await get(path, stop, patience), loop.target);
  } catch (error) {
    stop.throwIfAborted();
    if (error instanceof NoAnswer || error instanceof Refusal) return null;
    throw error;
  }
}

function withTargets({ steps, changes, reference }, present) {
  // A change of the config repeats the reference, and a path then keeps its place.
  const starts = [{ time: -Infinity, reference: reference ?? present.reference }, ...changes]
    .map((change) => ({ ...change, text: JSON.stringify(change.reference) }))
    .filter((each, i, all) => each.change === "reference" || each.text !== all[i - 1]?.text);
  const presentText = JSON.stringify(present.reference);
  let next = 0;
  let target = null;
  steps.forEach((step, i) => {
    while (starts[next]?.time <= step.time) {
      const { time, reference, text } = starts[next++];
      const start = reference.start ?? firstSampleAfter(time, steps[i - 1], step);
      const isPresent = next === starts.length && text === presentText;
      target = isPresent ? present : { ...present, reference, start };
    }
    // With no start, there is no telling where on its path a step was.
    step.target = target.reference.kind === "path" && target.start === null ? null : target;
  });
  return steps;
}

function firstSampleAfter(time, before, after) {
  if (!before) return null;
  if (after.k <= before.k) return 0;
  const share = (time - before.time) / (after.time - before.time);
  return Math.min(before.k + Math.floor(share * (after.k - before.k)) + 1, after.k);
}
