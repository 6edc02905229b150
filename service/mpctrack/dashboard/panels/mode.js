// Manual and auto, for the loop or for single inputs.

import { button, byId, changeDetector, element, setText } from "../dom.js";
import { fill, numberField, read, shortened } from "../fields.js";
import { own } from "../motion.js";
import { rowHead, signalsOf, valueText, wiringOf } from "../signals.js";
import { showFailure } from "./notices.js";

const holding = (entries) => ({ mode: "manual", u: Object.fromEntries(entries) });

export function createMode(changes) {
  const layoutChanged = changeDetector();
  let rows = [];
  let described = null;

  /** Null holds an input where it is, so that taking over gives no bump. */
  const toggle = (name, toManual) =>
    changes.setMode(toManual ? holding([[name, null]]) : { mode: "auto", u: [name] });

  byId("to-auto").addEventListener("click", () => changes.setMode({ mode: "auto" }));
  byId("to-manual").addEventListener("click", () => changes.setMode({ mode: "manual" }));
  byId("mode").addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const edited = rows.filter((row) => row.isEdited);
      const body = holding(edited.map((row) => [row.name, read(row.field)]));
      if (edited.length && (await changes.setMode(body))) for (const row of edited) row.forget();
    } catch (error) {
      showFailure("The change", error);
    }
  });

  return ({ loop, trace }) => {
    if (loop !== described && layoutChanged([wiringOf(loop), loop.units, loop.limits])) {
      rows = signalsOf(loop)
        .filter(({ group }) => group === "u")
        .map((signal) => new Row(signal, toggle));
      byId("mode-rows").replaceChildren(...rows.map((row) => row.node));
    }
    described = loop;
    const held = Object.keys(loop.manual).length;
    byId("to-auto").ariaPressed = held === 0;
    byId("to-manual").ariaPressed = held === rows.length;
    byId("set-inputs").hidden = held === 0;
    for (const row of rows) row.show(own(loop.manual, row.name), trace.newest);
  };
}

function levelField(ariaLabel, levels) {
  const none = Object.assign(new Option("", ""), { hidden: true });
  return element("select", { ariaLabel }, none, ...levels.map((level) => new Option(level)));
}

class Row {
  isEdited = false;
  #signal;
  #now = element("span", { className: "figure" });
  #switch;
  #held;

  constructor(signal, toggle) {
    const { name } = (this.#signal = signal);
    this.name = name;
    const label = `${name} in manual`;
    this.field = signal.levels ? levelField(label, signal.levels) : numberField(label);
    this.field.addEventListener("input", () => (this.isEdited = true));
    this.#switch = button("Manual", () => toggle(name, this.#held === undefined), {
      ariaLabel: `Hold ${name}`,
    });
    this.node = element(
      "div",
      { className: "entry" },
      rowHead(signal),
      this.#now,
      this.field,
      this.#switch,
    );
  }

  show(held, newest) {
    const isManual = held !== undefined;
    setText(this.#now, valueText(this.#signal, newest && this.#signal.value(newest)));
    this.#switch.ariaPressed = isManual;
    Object.assign(this.field, { disabled: !isManual, placeholder: isManual ? "" : "auto" });
    if (held === this.#held) return;
    this.#held = held;
    if (!isManual || !this.isEdited) this.forget();
  }

  /** Drops what was typed. */
  forget() {
    this.isEdited = false;
    fill(this.field, this.#signal.levels ? this.#held : shortened(this.#held, 4));
  }
}
