// The network: the traffic and the state of each edge, and each node's count of code updates.

import { byId, counted, mbitText, roving, setAttribute, setText } from "./dom.js?token={{token}}";
import { Drawing } from "./drawing.js?token={{token}}";

const THINNEST = 1.3;
const THICKEST = 4.5;
const ZOOM_STEP = 1.6;
const CLOSEST_SCALE = 3;
const FORWARD_KEYS = ["ArrowRight", "ArrowDown"];
const HINT = "Point at an edge or a node. A number in a node counts its code updates.";

export class Network {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.zoom = 0;
    byId("zoom-in").onclick = () => this.zoomBy(1);
    byId("zoom-out").onclick = () => this.zoomBy(-1);
    new ResizeObserver(() => this.drawing?.fit()).observe(byId("network"));
  }

  build(layout) {
    this.layout = layout;
    this.state = this.pointedAt = null;
    this.drawing = new Drawing(layout);
    this.edges = this.drawing.edges.map((shape, index) => this.choosable(shape, "edge", index));
    this.nodes = this.drawing.nodes.map((shape, index) => this.choosable(shape, "node", index));
    const all = [...this.edges, ...this.nodes];
    roving(all, (place, key) => all.at((place + (FORWARD_KEYS.includes(key) ? 1 : -1)) % all.length));
  }

  update(state) {
    this.state = state;
    const busiest = Math.max(...state.edges.map((edge) => edge.mbit), 1);
    const notes = state.edges.map((edge, index) => {
      const { name, usage } = this.layout.edges[index];
      const taps = tapsOn(state, "edges", name);
      const troubles = { cut: edge.is_cut, lossy: edge.is_lossy, jammed: edge.is_jammed, suspect: edge.is_suspect };
      this.mark(this.edges[index], "edge", { busy: edge.mbit > 0, ...troubles }, taps);
      const width = THINNEST + (THICKEST - THINNEST) * Math.sqrt(edge.mbit / busiest);
      this.edges[index].style.setProperty("--width", `${Math.round(2 * width) / 2}px`);
      const lines = [edge.is_suspect && "suspect", taps.others && "tapped", ...edge.notes, usage].filter(Boolean);
      return { lines, isMarked: taps.own || taps.others || Object.values(troubles).some(Boolean) };
    });
    this.drawing.annotate(notes);
    state.nodes.forEach((node, index) => {
      const { name, role } = this.layout.nodes[index];
      this.mark(this.nodes[index], `node ${role}`, { troubled: node.state !== "running" }, tapsOn(state, "nodes", name));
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

  mark(shape, kind, flags, taps) {
    const classes = Object.keys(flags).filter((flag) => flags[flag]);
    setAttribute(shape, "class", [kind, ...classes].join(" "));
    setAttribute(shape, "aria-pressed", taps.own);
    setAttribute(shape, "data-tapped-by-others", taps.others);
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

  // It keeps the middle of the view in place.
  zoomBy(step) {
    if (step > 0 && this.drawing.scale >= CLOSEST_SCALE) return;
    const canvas = byId("canvas");
    const { clientWidth, clientHeight } = canvas;
    const { style } = byId("network");
    const across = (canvas.scrollLeft + clientWidth / 2) / canvas.scrollWidth;
    const down = (canvas.scrollTop + clientHeight / 2) / canvas.scrollHeight;
    this.zoom = Math.max(this.zoom + step, 0);
    style.width = style.height = `${100 * ZOOM_STEP ** this.zoom}%`;
    canvas.scrollTo(across * canvas.scrollWidth - clientWidth / 2, down * canvas.scrollHeight - clientHeight / 2);
  }
}

function tapsOn({ tap, other_taps }, kind, name) {
  return { own: Boolean(tap?.[kind].includes(name)), others: other_taps.some((other) => other[kind].includes(name)) };
}

function edgeInWords({ name, tail, head, sets, usage }, { state, mbit, bw, carries }) {
  const heardBy = sets.length ? `, in ${sets.join(", ")}` : "";
  const lanes = usage ? `; ${usage}` : "";
  const formula = carries && !usage ? `; carries ${carries}` : "";
  const share = bw ? ` (${Math.round((100 * mbit) / bw)}% of its bandwidth)` : "";
  return `${name} (${tail} → ${head}${heardBy}${lanes}): ${state}; ${mbitText(mbit)} now${share}${formula}`;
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
