// The two notices: what is wrong now, and what became of the last thing that the user did.

import { byId, setText } from "../dom.js";
import { NoAnswer, Refusal } from "../link/http.js";

const GOOD_NEWS_MS = 6000;
let timer;

function show(notice, tone, title, detail) {
  notice.hidden = false;
  notice.dataset.tone = tone;
  setText(notice.querySelector("strong"), title);
  setText(notice.querySelector("span"), detail);
}

export function showTrouble({ tone, title, detail }) {
  if (title) show(byId("trouble"), tone, title, detail);
  else byId("trouble").hidden = true;
}

export function showOutcome(tone, title, detail) {
  clearOutcome();
  show(byId("outcome"), tone, title, detail);
  if (tone === "good") timer = setTimeout(clearOutcome, GOOD_NEWS_MS);
}

export function showFailure(subject, error) {
  if (error instanceof NoAnswer) {
    showOutcome(
      "bad",
      `${subject} got no answer`,
      "The page will show where things stand once the daemon answers.",
    );
  } else if (error instanceof Refusal) {
    // With the worker away a change may still be saved, and the message says which.
    const verdict = error.code === "unavailable" ? "is not in force" : "was refused";
    showOutcome("bad", `${subject} ${verdict}`, error.message);
  } else {
    reportError(error);
    showOutcome("bad", `${subject} failed`, error.message);
  }
}

export function clearOutcome() {
  clearTimeout(timer);
  byId("outcome").hidden = true;
}

byId("outcome").querySelector("button").addEventListener("click", clearOutcome);
