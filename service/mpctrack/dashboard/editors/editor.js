// The dialog through which every change of a config goes: edit, dry run, confirm.
//
// A task is {loop, title, hint, fields, request(), describe(answer), onClose()}. Its request is
// {method, route, query, body, type, tag}. With no `fields`, the dry run starts at once.

import { byId, element, setText } from "../dom.js";
import { Mistake } from "../fields.js";
import { loopPath, send } from "../link/http.js";
import { clearOutcome, explain, showOutcome } from "../panels/notices.js";
import { describeChange } from "./differences.js";

const OVERTAKEN =
  "The config has changed since you began. Cancel, and begin again from the new one.";

/** The part of a task that changes the keys that `keys()` gives in one table. */
export function patching(loop, table, keys) {
  function request() {
    const body = keys();
    if (!Object.keys(body).length) throw new Mistake("Nothing differs from the config in force.");
    return { method: "PATCH", route: table, body, tag: loop.config_id };
  }
  return { loop, request, describe: (answer) => describeChange(loop, answer) };
}

/** The part of a task that goes back to the config whose id `to()` gives. */
export function reverting(loop, to) {
  const request = () => ({
    method: "POST",
    route: "revert",
    query: { to: to() },
    tag: loop.config_id,
  });
  return { loop, request, describe: (answer) => describeChange(loop, answer) };
}

function make({ name }, { method, route, query, body, ...options }, more) {
  const parameters = new URLSearchParams({ ...query, ...more });
  return send(method, `${loopPath(name)}/${route}?${parameters}`, body, options);
}

function remark(tone, title, detail) {
  const node = element("p", { className: "remark" }, element("strong", {}, title), " ", detail);
  node.dataset.tone = tone;
  return node;
}

function failure(error) {
  const [title, detail] = explain("The change", error);
  return remark("bad", title, error.code === "changed_meanwhile" ? OVERTAKEN : detail);
}

/** Returns the function that opens a task. */
export function createEditor(feed) {
  const [dialog, verdict, apply] = [byId("editor"), byId("verdict"), byId("apply")];
  let task = null;
  let tried = null; // the request whose dry run is under way or shown; an edit drops it

  function show(canApply, ...nodes) {
    verdict.replaceChildren(...nodes);
    apply.hidden = !canApply;
    byId("review").hidden = canApply || !task.fields;
  }

  async function review() {
    let request = (tried = null);
    try {
      request = tried = task.request();
      show(false, element("p", { className: "quiet" }, "Trying it on the loop's present state…"));
      const answer = await make(task.loop, request, { dry_run: true });
      if (tried !== request) return;
      const warnings = (answer.warnings ?? []).map((text) => remark("warn", "Warning", text));
      const hadFocus = document.activeElement === byId("review");
      show(true, ...warnings, ...task.describe(answer));
      if (hadFocus) verdict.focus(); // not Apply, which a second Enter would press unread
    } catch (error) {
      if (tried === request) show(false, failure(error));
    }
  }

  async function confirm() {
    const [{ loop }, request] = [task, tried];
    show(false, element("p", { className: "quiet" }, "Applying…"));
    try {
      const answer = await make(loop, request);
      if (feed.loop) await feed.refresh().catch(() => {}); // the feed reports its own faults
      if (tried === request) dialog.close();
      announce(loop, answer);
    } catch (error) {
      if (tried === request) show(false, failure(error));
      else showOutcome("bad", ...explain("The change", error));
    }
  }

  function announce(before, answer) {
    const { warnings = [], config_id } = answer;
    const undo = () =>
      open({ ...reverting(answer, () => before.config_id), title: "Undo the change" });
    const [tone, title] = warnings.length
      ? ["warn", "Changed, with a warning"]
      : ["info", "Changed"];
    showOutcome(
      tone,
      title,
      warnings.join(" "),
      config_id && config_id !== before.config_id ? undo : null,
    );
  }

  function open(next) {
    [task, tried] = [next, null];
    clearOutcome();
    setText(byId("editor-title"), task.title);
    setText(byId("editor-loop"), task.loop.name);
    setText(byId("editor-hint"), task.hint ?? "");
    byId("editor-fields").replaceChildren(...(task.fields ?? []));
    show(false);
    dialog.showModal();
    if (!task.fields) review();
  }

  dialog.addEventListener("input", () => {
    tried = null;
    show(false);
  });
  dialog.addEventListener("submit", (event) => {
    event.preventDefault();
    review();
  });
  dialog.addEventListener("close", () => {
    if (dialog.open) return; // for the next task already
    tried = null;
    task.onClose?.();
  });
  apply.addEventListener("click", confirm);
  byId("editor-cancel").addEventListener("click", () => dialog.close());
  addEventListener("hashchange", () => dialog.close());
  return open;
}
