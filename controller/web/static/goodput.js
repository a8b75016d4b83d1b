// Each sink's goodput in the last minute, with a mark at each switch.

import { byId, html, mbitText, modeText, setText, svg } from "./dom.js?token={{token}}";

const SECONDS = 60;
const LOOKS = 4;
const MARGIN = { left: 46, right: 8, top: 18, bottom: 22 };
const ROOM_FOR_A_MODE = 44;

export class Goodput {
  build({ nodes }) {
    this.sinks = nodes.map((node, index) => ({ ...node, index })).filter(({ role }) => role === "sink");
    this.samples = [];
    this.entries = this.sinks.slice(0, LOOKS).map((_, place) => html("span", { class: `series${place}` }));
    const more = this.sinks.length > LOOKS ? [`and ${this.sinks.length - LOOKS} more`] : [];
    byId("legend").replaceChildren(...this.entries, ...more);
  }

  update({ moment, mode, nodes }) {
    if (moment === this.samples.at(-1)?.moment) return;
    const mbit = this.sinks.map(({ index }) => nodes[index].mbit);
    this.samples = [...this.samples.filter((each) => each.moment > moment - SECONDS), { moment, mode, mbit }];
    this.entries.forEach((entry, place) => setText(entry, `${this.sinks[place].name} ${mbitText(mbit[place])}`));
    this.draw(moment);
  }

  draw(now) {
    const { width, height } = byId("goodput").getBoundingClientRect();
    const top = roundUp(this.samples.reduce((most, { mbit }) => Math.max(most, ...mbit), 0.5));
    const x = (moment) => width - MARGIN.right - ((now - moment) / SECONDS) * (width - MARGIN.left - MARGIN.right);
    const y = (mbit) => height - MARGIN.bottom - (mbit / top) * (height - MARGIN.top - MARGIN.bottom);
    const curves = this.sinks.map((_, place) => {
      const points = this.samples.map(({ moment, mbit }) => `${x(moment).toFixed(1)},${y(mbit[place]).toFixed(1)}`);
      return svg("polyline", { class: place < LOOKS ? `series${place}` : "", points: points.join(" ") });
    });
    byId("goodput").replaceChildren(...axes(now, top, x, y), ...this.switches(x, y(top), y(0)), ...curves.reverse());
  }

  switches(x, top, bottom) {
    const changes = this.samples.filter(({ mode }, at) => !at || modeText(mode) !== modeText(this.samples[at - 1].mode));
    return changes.flatMap(({ moment, mode }, at) => {
      const line = svg("line", { class: "switch", x1: x(moment), x2: x(moment), y1: top, y2: bottom });
      const room = x((changes[at + 1] ?? this.samples.at(-1)).moment) - x(moment);
      return room > ROOM_FOR_A_MODE ? [line, svg("text", { x: x(moment) + 3, y: top - 5 }, modeText(mode))] : [line];
    });
  }
}

function axes(now, top, x, y) {
  const left = x(now - SECONDS);
  const levels = [0, top / 2, top].flatMap((mbit) => [
    svg("line", { x1: left, x2: x(now), y1: y(mbit), y2: y(mbit) }),
    svg("text", { x: left - 5, y: y(mbit) + 7, "text-anchor": "end" }, String(mbit)),
  ]);
  const below = y(0) + 17;
  return [
    ...levels,
    svg("text", { x: left, y: y(top) - 6, "text-anchor": "end" }, "Mbit/s"),
    svg("text", { x: left, y: below }, `${SECONDS} s ago`),
    svg("text", { x: x(now), y: below, "text-anchor": "end" }, "now"),
  ];
}

function roundUp(number) {
  const power = 10 ** Math.floor(Math.log10(number));
  const tops = [1, 1.5, 2, 3, 4, 6, 8, 10, 15].map((factor) => Number((factor * power).toPrecision(2)));
  return tops.find((top) => top >= 1.05 * number);
}
