// The formulation and the horizon.

import { byId, setText } from "../dom.js";
import { duration, number } from "../numbers.js";
import { showOutcome } from "./notices.js";

const FIRST_PERIOD = 25; // for a config that has none
const HINTS = {
  hmpc: "Plans end on a sinusoid: quick even at a small N.",
  mpct: "Plans end at rest: slow at a small N.",
  periodic: "Plans end on an orbit: follows any closed path.",
  standard: "Plans end at the target: a far one is relaxed.",
};

export function createController(feed, changes) {
  const [form, horizon] = [byId("controller"), byId("horizon")];
  let pending = 0;
  let typing = false;

  function show(loop) {
    const extra = loop.period ? `period ${loop.period}` : loop.w && `w = ${number(loop.w)}`;
    setText(
      byId("tuning"),
      [`dt = ${duration(loop.dt)}`, extra, loop.solver].filter(Boolean).join(" · "),
    );
    setText(byId("kind-hint"), HINTS[loop.kind]);
    if (pending) return;
    form.elements.kind.value = loop.kind;
    if (!typing && horizon.valueAsNumber !== loop.N) horizon.value = loop.N;
  }

  async function tune(keys) {
    pending += 1;
    await changes.tune(keys);
    pending -= 1;
    if (feed.loop) show(feed.loop);
  }

  function setHorizon() {
    if (!typing) return;
    typing = false;
    if (Number.isFinite(horizon.valueAsNumber)) return tune({ N: horizon.valueAsNumber });
    showOutcome("bad", "The change was not sent", "The horizon must be a whole number of samples.");
    show(feed.loop);
  }

  form.addEventListener("change", ({ target }) => {
    if (target === horizon) return setHorizon();
    const needsPeriod = target.value === "periodic" && !feed.loop.config.controller?.period;
    tune({ kind: target.value, ...(needsPeriod && { period: FIRST_PERIOD }) });
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    setHorizon();
  });
  horizon.addEventListener("input", () => (typing = true));
  horizon.addEventListener("blur", () => (typing = false));
  return show;
}
