// One signal of the reference form: its value, what is asked of it, and where it will settle.

import { button, element, setText } from "../dom.js";
import { fill, mistakeIn, numberField, read } from "../fields.js";
import { entry, lapOf, own, reachableMotion, shapeOf, zoneOf } from "../motion.js";
import { NOTHING, number } from "../numbers.js";
import { missesBy, rowHead, valueText } from "../signals.js";

const TERMS = { min: "At least", max: "At most", ramp: "Ramp per s", price: "Price" };

export class ReferenceRow {
  #now = element("span", { className: "figure" });
  #terms;
  #more;
  #opener;

  constructor(signal, i) {
    const { name } = (this.signal = signal);
    this.field = Object.assign(numberField(name), { id: `asked-${i}` });
    this.settled = element("span", { id: `settled-${i}`, className: "figure quiet" });
    this.field.setAttribute("aria-describedby", this.settled.id);
    const terms = Object.entries(TERMS);
    this.#terms = Object.fromEntries(
      terms.map(([key, label]) => [key, numberField(`${name}, ${label.toLowerCase()}`)]),
    );
    this.#more = element(
      "div",
      { className: "terms" },
      ...terms.map(([key, label]) => element("label", {}, label, this.#terms[key])),
    );
    this.#opener = button("", () => this.#open(this.#more.hidden), {
      className: "opener",
      ariaLabel: `Zone, ramp and price of ${name}`,
      title: "Zone, ramp and price",
    });
    const parts = [rowHead(signal), this.#now, this.field, this.settled, this.#opener, this.#more];
    this.node = element("div", { className: "entry" }, ...parts);
    this.#open(false);
  }

  get typed() {
    return [this.field, ...Object.values(this.#terms)].map((field) => field.value);
  }

  /** What would be sent is never out of sight. */
  #open(wanted) {
    const isOpen = wanted || this.typed.slice(1).some(Boolean);
    this.#more.hidden = !isOpen;
    this.#opener.ariaExpanded = isOpen;
  }

  /** From a set-point's document. */
  fill(reference) {
    const { signal } = this;
    const zone = zoneOf({ reference }, signal);
    fill(this.field, zone ? null : entry(reference, signal));
    fill(this.#terms.min, zone?.min);
    fill(this.#terms.max, zone?.max);
    fill(this.#terms.ramp, own(reference.ramp, signal.name));
    fill(this.#terms.price, own(reference.prices, signal.name));
    this.#open(false);
  }

  /** Into a set-point's document. */
  write(reference) {
    const { group, name } = this.signal;
    const value = read(this.field);
    const [min, max, ramp, price] = Object.values(this.#terms).map(read);
    const zone = (min ?? max) === null ? null : { min: min ?? undefined, max: max ?? undefined };
    if (zone && value !== null) throw mistakeIn(this.field, "give a target or a zone, not both.");
    for (const [key, given] of Object.entries({ [group]: value ?? zone, ramp, prices: price })) {
      if (given !== null) (reference[key] ??= Object.create(null))[name] = given;
    }
  }

  showValue(step) {
    setText(this.#now, valueText(this.signal, step && this.signal.value(step)));
  }

  /** Returns whether a set-point's signal will settle away from what was asked. */
  showSettled(loop) {
    const at = reachableMotion(loop, this.signal);
    const isSetPoint = shapeOf(loop) === "setpoint";
    const values = isSetPoint ? [at(0)] : lapOf(loop).map(at);
    const misses = isSetPoint && this.#misses(loop, at(0));
    const text = rangeText(Math.min(...values), Math.max(...values));
    setText(this.settled, loop.reachable_now === null ? NOTHING : text);
    this.settled.classList.toggle("short", misses);
    return misses;
  }

  #misses(loop, settled) {
    const asked = entry(loop.reference, this.signal);
    if (asked === undefined) return false;
    const { min, max } = zoneOf(loop, this.signal) ?? { min: asked, max: asked };
    const miss = Math.max((min ?? -Infinity) - settled, settled - (max ?? Infinity));
    return missesBy(this.signal, settled, miss);
  }
}

function rangeText(low, high) {
  if (low === high) return number(low);
  const [from, to] = [number(low, 3), number(high, 3)];
  return from === `−${to}` ? `±${to}` : `${from} to ${to}`;
}
