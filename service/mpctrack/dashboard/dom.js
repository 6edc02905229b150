// Small helpers for the page. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Leaves equal text alone, which keeps a selection and spares screen readers a repeat. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setChip(node, tone, text) {
  node.dataset.tone = tone;
  setText(node, text);
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

/** Returns a test that is true whenever its argument differs from the one before. */
export function changeDetector() {
  let seen;
  return (value) => {
    const before = seen;
    seen = JSON.stringify(value);
    return seen !== before;
  };
}

export const matches = (name, filter) => name.toLowerCase().includes(filter.trim().toLowerCase());
