// Fields into which numbers are typed.

import { element } from "./dom.js";
import { parseNumber } from "./numbers.js";

/** Something in a form that keeps it from being sent. */
export class Mistake extends Error {}

export function numberField(label, value = null) {
  const field = element("input", { ariaLabel: label, autocomplete: "off", spellcheck: false });
  field.addEventListener("input", () => (field.ariaInvalid = null));
  fill(field, value);
  return field;
}

export function fill(field, value) {
  Object.assign(field, { value: value ?? "", ariaInvalid: null });
}

/** As a person would type it. */
export function shortened(value, digits = 6) {
  if (!value) return value;
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) < 1e-3 ? rounded.toExponential() : rounded;
}

/** Marks the field, and returns the error to throw. */
export function mistakeIn(field, problem) {
  field.ariaInvalid = "true";
  field.focus();
  return new Mistake(`${field.ariaLabel}: ${problem}`);
}

/** Null if it is empty. */
export function read(field) {
  const text = field.value.trim();
  if (!text) return null;
  const value = parseNumber(text);
  if (!Number.isNaN(value)) return value;
  const readings = [".", ""].map((mark) => parseNumber(text.replace(",", mark)));
  throw mistakeIn(
    field,
    readings.every(Number.isFinite)
      ? `“${text}” could be ${readings.join(" or ")}. Write the one that you mean.`
      : `“${text}” is not a number. Write it like 0.25, 0,25 or 2e-3.`,
  );
}
