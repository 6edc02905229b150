// One verdict on how things are: a word for the header, and a notice if it needs explaining.
// The tone "good", the page's only green, is given here alone, and never while an alarm is on.

import { isSilent } from "../link/feed.js";
import { NoAnswer } from "../link/http.js";
import { count, counted, duration } from "../numbers.js";

const RETRYING = "This page keeps trying, and recovers by itself.";
const STATUSES = {
  optimal: {
    tone: "good",
    word: "Optimal",
    hint: "The stated problem was solved, and no alarm is on.",
  },
  relaxed: {
    tone: "warn",
    word: "Relaxed",
    hint: "The problem has no solution, so a softened one was solved.",
  },
  fallback: {
    tone: "bad",
    word: "Fallback",
    hint: "No solution came in time, so the last plan goes on.",
  },
};

const trouble = (tone, word, title, detail) => ({ tone, word, title, detail });

export function healthOf({ fault, loops, name, loop, trace, silent, workerAway }) {
  if (fault?.code === "unauthorized") return { tone: "warn", word: "Token needed" };
  if (fault instanceof NoAnswer) {
    return trouble(
      "bad",
      "No daemon",
      "The daemon is not answering",
      `Nothing here is live. ${RETRYING}`,
    );
  }
  if (fault)
    return trouble("bad", "Not live", "This page is not live", `${fault.message}. ${RETRYING}`);
  if (loops && name === null && !loops.length) {
    const remedy = "Create one with PUT /v1/loops/NAME, and it will appear here.";
    return trouble("idle", "No loops", "The daemon has no loops", remedy);
  }
  if (loops && name !== null && !loops.some((each) => each.name === name)) {
    const remedy = "Pick another, or wait: it will appear here if it is created.";
    return trouble("warn", "No such loop", `There is no loop “${name}”`, remedy);
  }
  if (name === null ? !loops : !loop) return { tone: "idle", word: "Connecting" };
  if (workerAway) {
    const detail = `No plant gets new moves. ${RETRYING}`;
    return trouble("bad", "No worker", "The control worker is not answering", detail);
  }
  return name === null ? healthOfAll(loops) : healthOfLoop(loop, silent, trace.newest?.status);
}

/** Of a loop or its summary. */
export function healthOfLoop(loop, silent = isSilent(loop), status = loop.status) {
  const { alarms, age, mode } = loop;
  const alarmed = alarms.length && { tone: "bad", word: counted(alarms.length, "alarm") };
  if (silent && age === null) {
    const detail =
      "No measurement has come yet. You can already change the reference and the controller.";
    return { ...trouble("idle", "Waiting", "Waiting for the plant", detail), ...alarmed };
  }
  if (silent) {
    const detail = `Its last measurement came ${duration(Math.round(age))} ago.`;
    return trouble("bad", "Plant silent", "The plant is silent", detail);
  }
  if (alarmed) return { ...alarmed, live: true };
  if (mode === "manual" && status !== "fallback")
    return { tone: "info", word: "Manual", live: true };
  return { tone: "idle", word: "Waiting", ...STATUSES[status], live: true };
}

export const alarmedAmong = (loops) => loops.filter(({ alarms }) => alarms.length).length;

function healthOfAll(loops) {
  const alarmed = alarmedAmong(loops);
  if (alarmed) return { tone: "bad", word: `${count(alarmed)} alarmed`, live: true };
  const allGood = loops.every((loop) => healthOfLoop(loop).tone === "good");
  return { tone: allGood ? "good" : "idle", word: "No alarms", live: true };
}
