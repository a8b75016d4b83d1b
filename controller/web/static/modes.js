// The triangle of modes: a button for each (rate, level) that the plan has.

import { byId, html, modeText, roving, setAttribute, setText } from "./dom.js?token={{token}}";

const STEPS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const MOST_WITH_NUMBERS = 6;

export class Modes {
  constructor(send) {
    this.send = send;
  }

  build({ capacity, modes }) {
    const holding = Array.from({ length: capacity + 1 }, (_, level) => [0, level]);
    const all = [...modes, ...holding];
    this.buttons = new Map(all.map((mode) => [modeText(mode), this.button(mode, capacity)]));
    byId("modes").style.setProperty("--side", capacity + 1);
    byId("modes").replaceChildren(...this.buttons.values());
    roving([...this.buttons.values()], (place, key) => {
      const [rate, level] = all[place];
      return this.buttons.get(modeText([rate + STEPS[key][0], level + STEPS[key][1]]));
    });
  }

  update({ mode }) {
    this.buttons.forEach((button, name) => setAttribute(button, "aria-pressed", name === modeText(mode)));
    const [rate, level] = mode;
    setText(byId("mode"), rate ? `rate ${rate}, level ${level}` : "rate 0: data is held");
  }

  button([rate, level], capacity) {
    const name = `rate ${rate}, level ${level}`;
    const attributes = { "aria-label": name, title: name, class: rate ? "" : "holding" };
    const button = html("button", attributes, capacity <= MOST_WITH_NUMBERS ? `${rate},${level}` : "");
    button.style.gridArea = `${capacity + 1 - level} / ${rate + 1}`;
    button.onclick = () => this.send({ do: "switch", rate, level });
    return button;
  }
}
