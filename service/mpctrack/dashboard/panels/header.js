// The bar that stays in view, and the tab's title.

import { byId, setChip, setText } from "../dom.js";
import { count } from "../numbers.js";
import { alarmedAmong } from "./health.js";

export function showHeader({ loops, name, loop }, { tone, word, hint = "" }) {
  setChip(byId("health"), tone, word);
  byId("health").title = hint;
  byId("in-manual").hidden = loop?.mode !== "manual" || word === "Manual";
  const elsewhere =
    name === null ? 0 : alarmedAmong((loops ?? []).filter((each) => each.name !== name));
  byId("elsewhere").hidden = !elsewhere;
  byId("elsewhere").title = "Other loops with an alarm";
  setText(byId("elsewhere"), count(elsewhere));
  byId("all-loops").ariaCurrent = name === null ? "page" : null;
  showTitle(name, tone !== "good" && word !== "Relaxed" && word);
}

export function showTitle(name, word) {
  setText(document.querySelector("title"), [word, name, "mpctrack"].filter(Boolean).join(" · "));
}
