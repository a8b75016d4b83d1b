// A button for each named wiretap set. A click taps it, and pointing at it shows its edges.

import { byId, html, roving, setAttribute } from "./dom.js?token={{token}}";

const FORWARD_KEYS = ["ArrowRight", "ArrowDown"];

export class Sets {
  constructor(send, pointOut) {
    this.send = send;
    this.pointOut = pointOut;
  }

  build({ sets }) {
    this.buttons = new Map(sets.map((set) => [set.name, this.button(set)]));
    const all = [...this.buttons.values()];
    byId("sets").hidden = !all.length;
    byId("sets").replaceChildren("Tap a set:", ...all);
    roving(all, (place, key) => all.at((place + (FORWARD_KEYS.includes(key) ? 1 : -1)) % all.length));
  }

  update({ tap }) {
    this.buttons.forEach((button, name) => setAttribute(button, "aria-pressed", Boolean(tap?.asked.includes(name))));
  }

  button({ name, edges }) {
    const button = html("button", { "aria-label": `set ${name}`, title: `${name}: ${edges.join(", ")}` }, name);
    button.onclick = () => this.send({ do: "tap", kind: "set", name });
    button.onpointerenter = button.onfocus = () => this.pointOut(edges);
    button.onpointerleave = button.onblur = () => this.pointOut([]);
    return button;
  }
}
