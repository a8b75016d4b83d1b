// The network: the traffic and the state of each edge, and each node's count of code updates.

import { byId, counted, mbitText, roving, setAttribute, setText, svg } from "./dom.js?token={{token}}";

const THINNEST = 1.3;
const THICKEST = 4.5;
const ZOOMS = [1, 1.5, 2.25, 3.5];
const FORWARD_KEYS = ["ArrowRight", "ArrowDown"];
const HINT = "Point at an edge or a node. A number in a node counts its code updates.";

export class Network {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.zoom = 0;
    byId("zoom-in").onclick = () => this.zoomBy(1);
    byId("zoom-out").onclick = () => this.zoomBy(-1);
  }

  build(layout) {
    this.layout = layout;
    this.state = this.pointedAt = null;
    this.edges = layout.edges.map((edge, index) => this.choosable(edgeShape(edge), "edge", index));
    this.nodes = layout.nodes.map((node, index) => this.choosable(nodeShape(node), "node", index));
    byId("network").setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
    byId("network").replaceChildren(
      arrowhead(),
      svg("path", { class: "unused", d: layout.unused_edges.join(" ") }),
      ...layout.unused_nodes.map(([cx, cy]) => svg("circle", { class: "unused", cx, cy, r: 3 })),
      ...this.edges,
      ...layout.labels.flatMap(labelShapes),
      ...this.nodes,
    );
    const all = [...this.edges, ...this.nodes];
    roving(all, (place, key) => all.at((place + (FORWARD_KEYS.includes(key) ? 1 : -1)) % all.length));
  }

  update(state) {
    this.state = state;
    const busiest = Math.max(...state.edges.map((edge) => edge.mbit), 1);
    const tappedEdges = new Set(state.tap?.edges);
    const tappedNodes = new Set(state.tap?.nodes);
    state.edges.forEach((edge, index) => {
      const flags = { busy: edge.mbit > 0, cut: edge.is_cut, lossy: edge.is_lossy, jammed: edge.is_jammed };
      this.mark(this.edges[index], "edge", flags, tappedEdges.has(this.layout.edges[index].name));
      const width = THINNEST + (THICKEST - THINNEST) * Math.sqrt(edge.mbit / busiest);
      setAttribute(this.edges[index].lastChild, "stroke-width", Math.round(2 * width) / 2);
    });
    state.nodes.forEach((node, index) => {
      const { name, role } = this.layout.nodes[index];
      this.mark(this.nodes[index], `node ${role}`, { troubled: node.state !== "running" }, tappedNodes.has(name));
      setText(this.nodes[index].lastChild, String(node.updates));
    });
    this.showDetail();
    setText(byId("updates"), updatesInWords(this.layout.nodes, state.nodes));
  }

  pointOut(names) {
    this.edges.forEach((shape, index) => {
      setAttribute(shape, "data-pointed-at", names.includes(this.layout.edges[index].name));
    });
  }

  mark(shape, kind, flags, tapped) {
    const classes = Object.keys(flags).filter((flag) => flags[flag]);
    setAttribute(shape, "class", [kind, ...classes].join(" "));
    setAttribute(shape, "aria-pressed", tapped);
  }

  choosable(shape, kind, index) {
    shape.setAttribute("role", "button");
    shape.setAttribute("aria-describedby", "detail");
    shape.onclick = () => this.onChoose(kind, index);
    shape.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.onChoose(kind, index);
    };
    shape.onpointerenter = shape.onfocus = () => {
      this.pointedAt = { kind, index };
      this.showDetail();
    };
    return shape;
  }

  showDetail() {
    if (!this.pointedAt || !this.state) return setText(byId("detail"), HINT);
    const { kind, index } = this.pointedAt;
    const describe = kind === "edge" ? edgeInWords : nodeInWords;
    setText(byId("detail"), describe(this.layout[`${kind}s`][index], this.state[`${kind}s`][index]));
  }

  zoomBy(steps) {
    this.zoom = Math.min(Math.max(this.zoom + steps, 0), ZOOMS.length - 1);
    const { style } = byId("network");
    style.width = style.height = `${100 * ZOOMS[this.zoom]}%`;
    const canvas = byId("canvas");
    canvas.scrollTo((canvas.scrollWidth - canvas.clientWidth) / 2, (canvas.scrollHeight - canvas.clientHeight) / 2);
  }
}

function arrowhead() {
  const size = { markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse", viewBox: "0 0 10 10" };
  const tip = svg("path", { d: "M0 0 L10 5 L0 10 z", fill: "context-stroke" });
  return svg("marker", { id: "arrow", refX: 5, refY: 5, orient: "auto", ...size }, tip);
}

function edgeShape({ name, tail, head, path }) {
  const attributes = { class: "edge", "aria-label": `edge ${name}, from ${tail} to ${head}` };
  const line = svg("path", { class: "line", d: path, "marker-end": "url(#arrow)" });
  return svg("g", attributes, svg("path", { class: "halo", d: path }), line);
}

function nodeShape({ name, role, at: [x, y], radius }) {
  const side = 0.85 * radius;
  const outlines = {
    source: svg("rect", { x: -side, y: -side, width: 2 * side, height: 2 * side }),
    relay: svg("circle", { r: radius }),
    sink: svg("path", { d: `M0 ${-radius} L${radius} 0 L0 ${radius} L${-radius} 0 z` }),
  };
  outlines[role].setAttribute("class", "outline");
  const attributes = { class: `node ${role}`, transform: `translate(${x} ${y})`, "aria-label": `${role} ${name}` };
  return svg("g", attributes, svg("circle", { class: "halo", r: radius + 6 }), outlines[role], svg("text", {}));
}

function labelShapes({ text, kind, size, at: [x, y], anchor }) {
  const words = svg("text", { class: `label ${kind}`, x, y, "font-size": size }, text);
  return anchor ? [svg("path", { class: "leader", d: `M${anchor.join(" ")} L${x} ${y}` }), words] : [words];
}

function edgeInWords({ name, tail, head, sets, usage }, { state, mbit, carries }) {
  const heardBy = sets.length ? `, in ${sets.join(", ")}` : "";
  const lanes = usage ? `; ${usage}` : "";
  const formula = carries && !usage ? `; carries ${carries}` : "";
  return `${name} (${tail} → ${head}${heardBy}${lanes}): ${state}, ${mbitText(mbit)}${formula}`;
}

function nodeInWords({ name, role }, { state, updates, machine, mbit }) {
  const where = machine === "localhost" ? "" : ` on ${machine}`;
  const goodput = role === "sink" ? `, ${mbitText(mbit)}` : "";
  return `${name}: ${role}${where}, ${state}, ${counted(updates, "code update")}${goodput}`;
}

function updatesInWords(nodes, states) {
  const of = (role) => states.filter((_, index) => nodes[index].role === role);
  const relays = of("relay");
  const restarted = relays.filter((relay) => relay.restarts).length;
  const most = Math.max(...relays.map((relay) => relay.updates - relay.restarts));
  const atRelays = relays.length ? `; ${most} at each of ${counted(relays.length, "relay")}` : "";
  const afterRestarts = restarted ? `, and one more for each restart` : "";
  return `Code updates: ${of("source")[0].updates} at the source${atRelays}${afterRestarts}.`;
}
