// The plan's modes: a grid with a button for each (rate, level), or two lists where such buttons would be too small.

import { byId, html, modeText, roving, setAttribute, setText } from "./dom.js?token={{token}}";

const STEPS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const LONGEST_SIDE_WITH_NUMBERS = 7;
const LONGEST_SIDE = 13;

export class Modes {
  constructor(send) {
    this.switchTo = (rate, level) => send({ do: "switch", rate, level });
    byId("level").onchange = () => {
      const level = Number(byId("level").value);
      this.switchTo(this.ratesAt(level).at(-1), level);
    };
    byId("rate").onchange = () => this.switchTo(Number(byId("rate").value), Number(byId("level").value));
  }

  build({ modes }) {
    this.modes = modes;
    this.listed = null;
    const [columns, rows] = [0, 1].map((axis) => 1 + Math.max(...modes.map((mode) => mode[axis])));
    const side = Math.max(columns, rows);
    byId("mode-grid").hidden = side > LONGEST_SIDE;
    byId("mode-lists").hidden = side <= LONGEST_SIDE;
    const inTheGrid = side > LONGEST_SIDE ? [] : modes;
    this.buttons = new Map(inTheGrid.map((mode) => [modeText(mode), this.button(mode, rows, side)]));
    for (const [name, size] of Object.entries({ columns, rows, side })) byId("modes").style.setProperty(`--${name}`, size);
    byId("modes").replaceChildren(...this.buttons.values());
    roving([...this.buttons.values()], (place, key) => {
      const [rate, level] = modes[place];
      return this.buttons.get(modeText([rate + STEPS[key][0], level + STEPS[key][1]]));
    });
  }

  update({ mode }) {
    this.buttons.forEach((button, name) => setAttribute(button, "aria-pressed", name === modeText(mode)));
    const [rate, level] = mode;
    setText(byId("mode"), rate ? `rate ${rate}, level ${level}` : "rate 0: data is held");
    if (!byId("mode-lists").hidden && this.listed !== modeText(mode)) this.fillLists(rate, level);
    this.listed = modeText(mode);
  }

  ratesAt(level) {
    return this.modes.flatMap((mode) => (mode[1] === level ? [mode[0]] : [])).sort((one, other) => one - other);
  }

  fillLists(rate, level) {
    const carrying = this.modes.filter((mode) => mode[0]).map((mode) => mode[1]);
    const levels = [...new Set([...carrying, level])].sort((one, other) => one - other);
    const option = (value, text) => html("option", { value }, text);
    const levelOption = (each) => option(each, `${each}: rates up to ${this.ratesAt(each).at(-1)}`);
    byId("level").replaceChildren(...levels.map(levelOption));
    byId("rate").replaceChildren(...this.ratesAt(level).map((each) => option(each, each ? `${each}` : "0: hold the data")));
    byId("level").value = level;
    byId("rate").value = rate;
  }

  button([rate, level], rows, side) {
    const name = `rate ${rate}, level ${level}`;
    const attributes = { "aria-label": name, title: name, class: rate ? "" : "holding" };
    const button = html("button", attributes, side <= LONGEST_SIDE_WITH_NUMBERS ? `${rate},${level}` : "");
    button.style.gridArea = `${rows - level} / ${rate + 1}`;
    button.onclick = () => this.switchTo(rate, level);
    return button;
  }
}
