// Making elements. Text only ever goes in as text, so no name or message can become markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => filled(document.createElementNS(SVG, tag), attributes, children);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Writing what is there already would still cost a layout, and make a screen reader repeat it.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttribute(element, name, value) {
  if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
}

export const modeText = ([rate, level]) => `(${rate}, ${level})`;
export const mbitText = (mbit) => `${mbit.toFixed(mbit < 100 ? 1 : 0)} Mbit/s`;
export const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

// The number in a box, or NaN. `Number` alone would take an empty box for 0, and "0x10" for 16.
export function numberIn(box) {
  const text = box.value.trim();
  return /^(\d+\.?\d*|\.\d+)(e-?\d+)?$/i.test(text) ? Number(text) : NaN;
}

export const contentOf = (box) => (box.value.trim() ? `“${box.value.trim()}”` : "an empty box");

// One stop of the Tab key for a whole group. `next` gives the element that an arrow key leads to, if any.
export function roving(elements, next) {
  elements.forEach((element, place) => {
    element.tabIndex = place ? -1 : 0;
    element.addEventListener("focus", () => elements.forEach((each) => (each.tabIndex = each === element ? 0 : -1)));
    element.addEventListener("keydown", (event) => {
      if (!event.key.startsWith("Arrow")) return;
      event.preventDefault();
      next(place, event.key)?.focus();
    });
  });
}
