// One verdict on how things are: a word for the header, and a notice if it needs explaining.

import { NoAnswer } from "../link/http.js";
import { duration } from "../numbers.js";

const RETRYING = "This page keeps trying, and recovers by itself.";
const STATUSES = {
  optimal: { tone: "good", word: "Optimal", hint: "The stated problem was solved." },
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

export function healthOf({ fault, names, name, loop, trace, silent, workerAway }) {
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
    return trouble("bad", "Not live", "This loop cannot be shown", `${fault.message}. ${RETRYING}`);
  if (names && name === null && !names.length) {
    return trouble(
      "idle",
      "No loops",
      "The daemon has no loops",
      "Create one with PUT /v1/loops/NAME, and it will appear here.",
    );
  }
  if (names && name !== null && !names.includes(name)) {
    return trouble(
      "warn",
      "No such loop",
      `There is no loop “${name}”`,
      "Pick another, or wait: it will appear here if it is created.",
    );
  }
  if (!loop) return { tone: "idle", word: "Connecting" };
  if (workerAway) {
    return trouble(
      "bad",
      "No worker",
      "The control worker is not answering",
      `The plant gets no new moves. ${RETRYING}`,
    );
  }
  if (silent && loop.age === null) {
    return trouble(
      "idle",
      "Waiting",
      "Waiting for the plant",
      "No measurement has come yet. You can already change the reference and the controller.",
    );
  }
  if (silent) {
    return trouble(
      "warn",
      "Plant silent",
      "The plant is silent",
      `Its last measurement came ${duration(Math.round(loop.age))} ago.`,
    );
  }
  return { ...STATUSES[trace.newest?.status ?? loop.status], live: true };
}
