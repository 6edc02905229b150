// The configs that a loop has had, of which one can be put back.

import { element } from "../dom.js";
import { Mistake } from "../fields.js";
import { get, loopPath } from "../link/http.js";
import { clock } from "../numbers.js";
import { valueText } from "./differences.js";
import { reverting } from "./editor.js";

export async function configsEditor(loop) {
  const { configs } = await get(`${loopPath(loop.name)}/configs`);
  const list = element(
    "div",
    { className: "configs" },
    ...configs.map((each) => choice(each, loop)),
  );

  function chosen() {
    const id = list.querySelector(":checked")?.value;
    if (!id) throw new Mistake("Pick an earlier config.");
    return id;
  }
  const hasEarlier = configs.some(({ id }) => id !== loop.config_id);
  return {
    ...reverting(loop, chosen),
    title: "Earlier configs",
    hint: hasEarlier
      ? "Each is listed with the change that led to it. Pick one to go back to."
      : "This loop has had no other config.",
    fields: [list],
  };
}

function choice({ id, time, by, address, values, reason }, { config_id }) {
  const inForce = id === config_id;
  const who = [by, address !== by && address && `at ${address}`].filter(Boolean).join(" ");
  const lines = values.map(({ key, from, to }) => `${key}: ${valueText(from)} → ${valueText(to)}`);
  return element(
    "label",
    {},
    element("input", { type: "radio", name: "config", value: id, disabled: inForce }),
    element("b", {}, [clock(time), who, inForce && "in force"].filter(Boolean).join(" · ")),
    element("span", {}, [reason, ...lines].filter(Boolean).join("\n") || "The loop started."),
  );
}
