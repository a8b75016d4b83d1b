// Sending lines and steady traffic, and what each sink and the attacker got of them, side by side.

import { byId, contentOf, counted, html, modeText, numberIn, setText } from "./dom.js?token={{token}}";

export class Lines {
  constructor(send, refuse) {
    this.send = send;
    this.refuse = refuse;
    byId("say").onsubmit = (event) => {
      event.preventDefault();
      this.say();
    };
    byId("steady").onsubmit = (event) => {
      event.preventDefault();
      this.setTraffic();
    };
    byId("traffic").onclick = () => (this.mbit ? send({ do: "traffic", mbit: 0 }) : this.setTraffic());
    byId("mbit").onblur = () => this.showTraffic();
  }

  build({ nodes, longest_line, traffic_range }) {
    this.longestLine = longest_line;
    this.trafficRange = traffic_range;
    this.sinks = nodes.map((node, index) => ({ ...node, index })).filter(({ role }) => role === "sink");
    this.totals = [null, ...this.sinks].map(() => html("small", {}));
    const names = ["Attacker", ...this.sinks.map(({ name }) => name)];
    const headings = names.map((name, place) => html("th", { scope: "col" }, name, this.totals[place]));
    byId("lines-head").replaceChildren(html("tr", {}, html("th", { scope: "col", class: "mode" }, "Mode"), ...headings));
    this.shown = null;
  }

  update({ lines, nodes, recovered_bytes, tag_bytes, traffic_mbit }) {
    if (traffic_mbit !== this.mbit) {
      this.mbit = traffic_mbit;
      this.showTraffic();
    }
    const sizes = [recovered_bytes, ...this.sinks.map(({ index }) => nodes[index].bytes)];
    this.totals.forEach((total, place) => {
      setText(total, `${counted(Math.max(sizes[place] - tag_bytes[place], 0), "byte")} in all`);
    });
    if (this.shown === JSON.stringify(lines)) return;
    this.shown = JSON.stringify(lines);
    byId("lines").replaceChildren(...lines.map(row));
  }

  say() {
    const text = byId("text").value;
    const { length } = [...text];
    if (!length) return this.refuse("Type a line first.");
    if (length > this.longestLine) {
      return this.refuse(`A line has at most ${this.longestLine} characters, and this has ${length}. It was not sent.`);
    }
    this.send({ do: "say", text });
    byId("text").select();
  }

  setTraffic() {
    const mbit = numberIn(byId("mbit"));
    const [least, most] = this.trafficRange;
    if (mbit >= least && mbit <= most) return this.send({ do: "traffic", mbit });
    const range = `from ${least} to ${most.toLocaleString("en")}`;
    this.refuse(`The traffic must be a number of Mbit/s ${range}, not ${contentOf(byId("mbit"))}.`);
  }

  // While traffic flows, the box has its rate.
  showTraffic() {
    setText(byId("traffic"), this.mbit ? "Stop traffic" : "Start traffic");
    if (this.mbit) byId("mbit").value = this.mbit;
  }
}

function row(line) {
  const atSinks = line.arrived.map((arrived) => (arrived ? html("td", { class: "got" }, line.text) : missing(line, "lost")));
  const mode = html("th", { scope: "row", class: "mode" }, line.mode ? modeText(line.mode) : "held");
  return html("tr", {}, mode, atTheAttacker(line), ...atSinks);
}

function atTheAttacker(line) {
  if (line.read) return html("td", { class: "read" }, line.text);
  if (line.raw !== null) return html("td", { class: "raw", title: "Not decoded: the bytes as tapped" }, line.raw);
  return line.is_tapped ? missing(line, "heard nothing") : html("td", { class: "missing" }, "no tap");
}

function missing(line, word) {
  if (line.is_held) return html("td", { class: "missing" }, "… at the source");
  return html("td", { class: "missing" }, line.is_open ? "…" : word);
}
