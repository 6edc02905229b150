// The formulation and the horizon, and the way to the rest of the config.

import { byId, setText } from "../dom.js";
import { configsEditor } from "../editors/configs.js";
import { patching } from "../editors/editor.js";
import { limitsEditor, weightsEditor } from "../editors/tables.js";
import { fill, mistakeIn, read } from "../fields.js";
import { switchingTo } from "../link/changes.js";
import { loopPath, request } from "../link/http.js";
import { clock, duration, number } from "../numbers.js";
import { showFailure, showOutcome } from "./notices.js";

const TERMINALS = { lqr: "LQR terminal", equality: "terminal equality" };
const HINTS = {
  hmpc: "Plans end on a sinusoid: quick even at a small N.",
  mpct: "Plans end at a steady state: slow at a small N.",
  periodic: "Plans end on an orbit: follows any closed path.",
  standard: "Plans end at the target: a far one is relaxed.",
};

export function createController(feed, edit) {
  const [form, horizon] = [byId("controller"), byId("horizon")];
  let drafted = null; // the loop as it was when the fields began to differ from it
  let seen = null;

  function show(loop) {
    if (drafted?.name !== loop.name) drafted = null;
    form.classList.toggle("draft", drafted !== null);
    byId("draft").hidden = !drafted;
    if (!drafted) {
      form.elements.kind.value = loop.kind;
      if (horizon.value !== String(loop.N)) fill(horizon, loop.N);
    }
    const extra = loop.period ? `period ${loop.period}` : loop.w && `w = ${number(loop.w)}`;
    const facts = [`dt = ${duration(loop.dt)}`, extra, TERMINALS[loop.terminal], loop.solver];
    const hint = loop.terminal === "equality" ? `${HINTS[form.elements.kind.value]}\n` : "";
    setText(byId("tuning"), hint + facts.filter(Boolean).join(" · "));
    byId("pending").hidden = !loop.pending.length;
    showLastChange(loop);
  }

  function showLastChange({ name, last_change: last }) {
    const isRollback = last?.by === "rollback";
    const text = isRollback ? `Rolled back at ${clock(last.time)}: ${last.reason}` : "";
    setText(byId("rolled-back"), text);
    if (isRollback && seen?.name === name && seen.time !== last.time)
      showOutcome("warn", "The last change was rolled back", last.reason);
    seen = { name, time: last?.time };
  }

  function discard() {
    drafted = null;
    if (feed.loop) show(feed.loop);
  }

  function keys(loop) {
    const [kind, N] = [form.elements.kind.value, read(horizon)];
    if (!Number.isInteger(N)) throw mistakeIn(horizon, "it must be a whole number of samples.");
    return { ...(kind !== loop.kind && switchingTo(kind, loop)), ...(N !== loop.N && { N }) };
  }

  form.addEventListener("input", () => {
    drafted ??= feed.loop;
    if (form.elements.kind.value === drafted.kind && horizon.value === String(drafted.N))
      drafted = null;
    show(feed.loop);
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (!drafted) return;
    try {
      const body = keys(drafted);
      edit({
        ...patching(drafted, "controller", () => body),
        title: "Change the controller",
        onClose: discard,
      });
    } catch (error) {
      showFailure("The change", error);
    }
  });
  form.addEventListener("keydown", ({ key }) => key === "Escape" && discard());
  byId("discard").addEventListener("click", discard);
  byId("edit-limits").addEventListener("click", () => edit(limitsEditor(feed.loop)));
  byId("edit-weights").addEventListener("click", () => edit(weightsEditor(feed.loop)));
  byId("edit-configs").addEventListener("click", () =>
    configsEditor(feed.loop).then(edit, (error) => showFailure("The request", error)),
  );
  byId("cancel-pending").addEventListener("click", () =>
    request(`${loopPath(feed.name)}/pending`, { method: "DELETE" }).catch((error) =>
      showFailure("Cancelling", error),
    ),
  );
  return show;
}
