// From the server's layout to pixels. A point is [x, y], and a curve is a quadratic Bézier curve's three points.

const PADDING = [44, 24];
const LARGEST_SCALE = 4;
const POINTS_APART = 8;
const ROOMY_SCALE = 1.8;

// The scale of each axis, and the function that applies it. A long, thin network is widened to use the room.
export function projection(points, size) {
  const axes = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return { middle: (least + most) / 2, fitting: (size[axis] - 2 * PADDING[axis]) / Math.max(most - least, 1) };
  });
  const scale = Math.min(axes[0].fitting, axes[1].fitting, LARGEST_SCALE);
  const scales = axes.map(({ fitting }) => Math.min(fitting, Math.max(scale, ROOMY_SCALE)));
  const project = (point) => point.map((value, axis) => size[axis] / 2 + (value - axes[axis].middle) * scales[axis]);
  return { scale, project };
}

export function pointAt([tail, control, head], along) {
  const rest = 1 - along;
  return [0, 1].map((axis) => rest * rest * tail[axis] + 2 * rest * along * control[axis] + along * along * head[axis]);
}

const distance = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);

export function pointsAlong(curve) {
  const length = Math.ceil(distance(curve[0], curve[2]) / POINTS_APART);
  return Array.from({ length }, (_, place) => pointAt(curve, place / length));
}

// So that an arrow's tip touches its node, and does not lie under it.
export function endingShort([tail, control, head], gap) {
  const share = Math.min(gap / distance(control, head), 0.9);
  return [tail, control, head.map((value, axis) => value - share * (value - control[axis]))];
}

export const pathOf = ([tail, control, head]) => `M${tail} Q${control} ${head}`;
