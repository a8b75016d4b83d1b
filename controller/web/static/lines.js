// Sending lines and steady traffic, and what each sink and the attacker got of them, side by side.

import { byId, counted, html, modeText, setText } from "./dom.js?token={{token}}";

export class Lines {
  constructor(send) {
    byId("say").onsubmit = (event) => {
      event.preventDefault();
      send({ do: "say", text: byId("text").value });
      byId("text").select();
    };
    byId("steady").onsubmit = (event) => {
      event.preventDefault();
      send({ do: "traffic", mbit: this.isFlowing ? 0 : Number(byId("mbit").value) });
    };
  }

  build({ nodes }) {
    this.sinks = nodes.map((node, index) => ({ ...node, index })).filter(({ role }) => role === "sink");
    this.totals = [null, ...this.sinks].map(() => html("small", {}));
    const names = ["Attacker", ...this.sinks.map(({ name }) => name)];
    const headings = names.map((name, place) => html("th", { scope: "col" }, name, this.totals[place]));
    byId("lines-head").replaceChildren(html("tr", {}, html("th", { scope: "col", class: "mode" }, "Mode"), ...headings));
    this.shown = null;
  }

  update({ lines, nodes, tap, traffic_mbit }) {
    this.isFlowing = traffic_mbit > 0;
    setText(byId("traffic"), this.isFlowing ? "Stop traffic" : "Start traffic");
    const sizes = [tap?.recovered_bytes ?? 0, ...this.sinks.map(({ index }) => nodes[index].bytes)];
    this.totals.forEach((total, place) => setText(total, `${counted(sizes[place], "byte")} read in all`));
    if (this.shown === JSON.stringify(lines)) return;
    this.shown = JSON.stringify(lines);
    byId("lines").replaceChildren(...lines.map(row));
  }
}

function row(line) {
  const atSinks = line.arrived.map((arrived) => (arrived ? html("td", { class: "got" }, line.text) : missing(line, "lost")));
  return html("tr", {}, html("th", { scope: "row", class: "mode" }, modeText(line.mode)), atTheAttacker(line), ...atSinks);
}

function atTheAttacker(line) {
  if (line.read) return html("td", { class: "read" }, line.text);
  if (line.raw !== null) return html("td", { class: "raw", title: "Not decoded: the bytes as tapped" }, line.raw);
  return line.is_tapped ? missing(line, "heard nothing") : html("td", { class: "missing" }, "no tap");
}

const missing = (line, word) => html("td", { class: "missing" }, line.is_open ? "…" : word);
