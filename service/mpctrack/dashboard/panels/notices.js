// The two notices: what is wrong now, and what became of the last thing that the user did.

import { byId, setText } from "../dom.js";
import { Mistake } from "../fields.js";
import { NoAnswer, Refusal } from "../link/http.js";

const GOOD_NEWS_MS = 12_000;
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

export function showOutcome(tone, title, detail, undo = null) {
  clearOutcome();
  show(byId("outcome"), tone, title, detail);
  Object.assign(byId("undo"), { hidden: !undo, onclick: undo });
  if (tone === "info") timer = setTimeout(clearOutcome, GOOD_NEWS_MS);
}

/** A title and a detail for whatever kept `subject` from being done. */
export function explain(subject, error) {
  if (error instanceof Mistake) return [`${subject} was not sent`, error.message];
  if (error instanceof NoAnswer) {
    return [
      `${subject} got no answer`,
      "The page will show where things stand once the daemon answers.",
    ];
  }
  if (error instanceof Refusal) {
    // With the worker away a change may still be saved, and the message says which.
    const verdict = error.code === "unavailable" ? "is not in force" : "was refused";
    return [`${subject} ${verdict}`, error.message];
  }
  reportError(error);
  return [`${subject} failed`, error.message];
}

export const showFailure = (subject, error) => showOutcome("bad", ...explain(subject, error));

export function clearOutcome() {
  clearTimeout(timer);
  byId("outcome").hidden = true;
}

byId("dismiss").addEventListener("click", clearOutcome);
