// The network's shapes and labels, fitted to the room that the picture has. network.js gives them their state.

import { byId, svg } from "./dom.js?token={{token}}";
import { endingShort, pathOf, pointAt, pointsAlong, projection } from "./geometry.js?token={{token}}";
import { Labels } from "./labels.js?token={{token}}";

const RADII = { source: 13, sink: 13, relay: 9 };
const UNUSED_RADIUS = 2.5;
const SMALLEST_SHAPES = 0.55;
const LEAST_SCALE_WITH_COUNTS = 0.65;
const LARGEST_SHAPES = 1.5;
const FEW_EDGES = 60;
const LEAST_SCALE_WITH_ALL_NAMES = 1.3;
const ZOOM_BUTTONS = { at: [36, 0], radius: 38 };

export class Drawing {
  constructor(layout) {
    this.layout = layout;
    this.edges = layout.edges.map(edgeShape);
    this.nodes = layout.nodes.map(nodeShape);
    this.unused = svg("g", { class: "unused" });
    this.labels = svg("g", { "aria-hidden": true });
    this.notes = layout.edges.map(() => ({ lines: [], isMarked: false }));
    byId("network").replaceChildren(arrowhead(), this.unused, ...this.edges, ...this.nodes, this.labels);
    this.fit();
  }

  // What the code does not use may lie outside the picture.
  fit() {
    const { nodes, edges } = this.layout;
    const { width, height } = byId("network").getBoundingClientRect();
    const bends = edges.map(({ curve }) => pointAt(curve, 0.5));
    this.size = [width, height];
    const { scale, project } = projection([...nodes.map(({ at }) => at), ...bends], this.size);
    this.scale = scale;
    this.project = project;
    this.curves = edges.map(({ curve }) => curve.map(project));
    byId("network").style.setProperty("--growth", this.growth("relay"));
    byId("arrow").firstChild.setAttribute("transform", `scale(${this.growth("relay")})`);
    this.placeShapes();
    this.placeLabels();
  }

  // For each edge, the `lines` under its name, and whether it `isMarked` as tapped or in trouble.
  annotate(notes) {
    if (JSON.stringify(notes) === JSON.stringify(this.notes)) return;
    this.notes = notes;
    this.placeLabels();
  }

  // A node is either large enough for its count of updates, or a dot without one.
  growth(role) {
    const isDot = role === "relay" && this.scale < LEAST_SCALE_WITH_COUNTS;
    return isDot ? SMALLEST_SHAPES : Math.min(Math.max(this.scale, 1), LARGEST_SHAPES);
  }

  radius(role) {
    return RADII[role] * this.growth(role);
  }

  placeShapes() {
    const { nodes, edges, unused_nodes, unused_edges } = this.layout;
    const roles = new Map(nodes.map(({ name, role }) => [name, role]));
    nodes.forEach(({ at, role }, index) => {
      this.nodes[index].setAttribute("transform", `translate(${this.project(at)}) scale(${this.growth(role)})`);
      this.nodes[index].toggleAttribute("data-small", this.growth(role) < 1);
    });
    edges.forEach(({ head }, index) => {
      const gap = this.radius(roles.get(head)) + 5 * this.growth("relay");
      for (const path of this.edges[index].children) path.setAttribute("d", pathOf(endingShort(this.curves[index], gap)));
    });
    this.unused.replaceChildren(
      svg("path", { d: unused_edges.map((curve) => pathOf(curve.map(this.project))).join(" ") }),
      ...unused_nodes.map(({ at }) => this.project(at)).map(([cx, cy]) => svg("circle", { cx, cy, r: UNUSED_RADIUS })),
    );
  }

  // The most telling come first. A large network shows the plain edges' names only from close by.
  placeLabels() {
    const { nodes, edges, unused_nodes } = this.layout;
    const labels = new Labels(this.size, getComputedStyle(byId("network")));
    const isSmall = edges.length <= FEW_EDGES;
    const points = this.curves.map(pointsAlong);
    const pointsOf = (isWanted) => points.filter((_, index) => isWanted(edges[index])).flat();
    const nameNode = ({ name, label, at, role }) => {
      const near = pointsOf(({ tail, head }) => isSmall || tail === name || head === name);
      labels.beside(label, role === "relay" ? "" : "end", this.project(at), this.radius(role), near);
    };
    const nameEdges = (kind, isWanted) => {
      edges.forEach((edge, index) => {
        if (!isWanted(this.notes[index])) return;
        const others = isSmall ? pointsOf((other) => other !== edge) : [];
        labels.along([edge.label, ...this.notes[index].lines], kind, this.curves[index], others);
      });
    };

    labels.avoid(ZOOM_BUTTONS.at, ZOOM_BUTTONS.radius);
    nodes.forEach(({ at, role }) => labels.avoid(this.project(at), 0.75 * this.radius(role)));
    nodes.filter(({ role }) => role !== "relay").forEach(nameNode);
    nameEdges("on-edge marked", ({ isMarked }) => isMarked);
    nodes.filter(({ role }) => role === "relay").forEach(nameNode);
    nameEdges("on-edge", ({ isMarked, lines }) => !isMarked && lines.length);
    if (isSmall || this.scale >= LEAST_SCALE_WITH_ALL_NAMES) {
      nameEdges("on-edge", ({ isMarked, lines }) => !isMarked && !lines.length);
      unused_nodes.forEach(({ label, at }) => labels.beside(label, "unused", this.project(at), UNUSED_RADIUS, []));
    }
    this.labels.replaceChildren(...labels.shapes);
  }
}

function arrowhead() {
  const tip = svg("path", { d: "M-4.5 -4.5 L4.5 0 L-4.5 4.5 z", fill: "context-stroke" });
  return svg("marker", { id: "arrow", orient: "auto", markerUnits: "userSpaceOnUse", overflow: "visible" }, tip);
}

function edgeShape({ name, tail, head }) {
  const attributes = { class: "edge", "aria-label": `edge ${name}, from ${tail} to ${head}` };
  return svg("g", attributes, svg("path", { class: "halo" }), svg("path", { class: "line", "marker-end": "url(#arrow)" }));
}

function nodeShape({ name, role }) {
  const radius = RADII[role];
  const side = 0.85 * radius;
  const outlines = {
    source: svg("rect", { x: -side, y: -side, width: 2 * side, height: 2 * side }),
    relay: svg("circle", { r: radius }),
    sink: svg("path", { d: `M0 ${-radius} L${radius} 0 L0 ${radius} L${-radius} 0 z` }),
  };
  outlines[role].setAttribute("class", "outline");
  const attributes = { class: `node ${role}`, "aria-label": `${role} ${name}` };
  return svg("g", attributes, svg("circle", { class: "halo", r: radius + 6 }), outlines[role], svg("text", {}));
}
