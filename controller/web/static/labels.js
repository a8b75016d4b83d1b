// The network's labels. They keep a legible size at any scale, so one that finds no free place waits for a zoom.

import { svg } from "./dom.js?token={{token}}";
import { pointAt, pointsAlong } from "./geometry.js?token={{token}}";

const ALONG_AN_EDGE = [0.5, 0.38, 0.62, 0.28, 0.72];
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const LINE_HEIGHT = 1.2;
const MARGIN = 2;
const MOST_OF_AN_EDGE = 0.55;
const MOST_POINTS_COVERED = 3;
const ruler = document.createElement("canvas").getContext("2d");

// Labels that are placed first get the best places. A box is { at, half }: its centre, and half its size.
export class Labels {
  constructor(size, style) {
    this.size = size;
    this.fontSize = parseFloat(style.fontSize);
    this.fontFamily = style.fontFamily;
    this.taken = [];
    this.labelled = [];
    this.shapes = [];
  }

  avoid(at, radius) {
    this.taken.push({ at, half: [radius, radius] });
  }

  // `edges` are points along the edges that it should not cover. An end is named even where that hides a relay.
  beside(text, kind, at, radius, edges) {
    const half = this.halfSize([text], kind);
    const boxes = around(at, radius, half);
    const lastResort = kind === "end" ? boxes.find((box) => this.isFree(box, this.labelled)) : null;
    this.put([text], kind, this.best(boxes, edges) ?? lastResort);
  }

  // With as many of its lines as there is room for. One that would hide its edge may stand beside it.
  along(lines, kind, curve, edges) {
    const isMarked = kind.includes("marked");
    const spots = ALONG_AN_EDGE.map((along) => pointAt(curve, along));
    for (let count = lines.length; count; count--) {
      const shown = lines.slice(0, count);
      const half = this.halfSize(shown, kind);
      const onIt = hides(half, curve) ? [] : spots.map((at) => ({ at, half }));
      const besideIt = lines.length > 1 || isMarked ? spots.flatMap((at) => around(at, 2 * MARGIN, half)) : [];
      const most = count > 1 && !isMarked ? MOST_POINTS_COVERED : Infinity;
      const box = this.best(onIt, edges, most) ?? this.best(besideIt, [...edges, ...pointsAlong(curve)], most);
      if (box) return this.put(shown, kind, box);
    }
  }

  // The free box that covers least of the edges, and at most so many of their points; of equals, the first.
  best(boxes, edges, most = Infinity) {
    const free = boxes.filter((box) => this.isFree(box, this.taken));
    const covered = free.map((box) => edges.filter((at) => overlap(box, { at, half: [MARGIN, MARGIN] })).length);
    return free[covered.indexOf(Math.min(...covered, most))];
  }

  halfSize(lines, kind) {
    ruler.font = `${kind === "end" ? "bold" : ""} ${this.fontSize}px ${this.fontFamily}`;
    const width = Math.max(...lines.map((line) => ruler.measureText(line).width));
    return [width / 2 + MARGIN, (lines.length * LINE_HEIGHT * this.fontSize) / 2];
  }

  isFree(box, others) {
    const isInside = box.at.every((value, axis) => Math.min(value, this.size[axis] - value) >= box.half[axis]);
    return isInside && !others.some((other) => overlap(box, other));
  }

  put(lines, kind, box) {
    if (!box) return;
    this.taken.push(box);
    this.labelled.push(box);
    const [[x, y], [halfWidth, halfHeight]] = [box.at, box.half];
    const step = LINE_HEIGHT * this.fontSize;
    const ground = svg("rect", { x: x - halfWidth, y: y - halfHeight, width: 2 * halfWidth, height: 2 * halfHeight, rx: 4 });
    const texts = lines.map((line, place) => svg("text", { x, y: y - halfHeight + (place + 0.5) * step }, line));
    this.shapes.push(svg("g", { class: `label ${kind}` }, ground, ...texts));
  }
}

function around(point, radius, half) {
  return SIDES.map((side) => {
    const reach = side[0] && side[1] ? 0.75 * radius : radius;
    return { at: point.map((value, axis) => value + side[axis] * (reach + half[axis] + MARGIN)), half };
  });
}

function hides(half, [tail, , head]) {
  const shares = [0, 1].map((axis) => (2 * half[axis]) / Math.abs(head[axis] - tail[axis]));
  return Math.min(...shares) > MOST_OF_AN_EDGE;
}

function overlap(one, other) {
  const along = (axis) => Math.abs(one.at[axis] - other.at[axis]) < one.half[axis] + other.half[axis];
  return along(0) && along(1);
}
