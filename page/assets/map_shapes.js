// Where the map's switches, links and labels go, in pixels.

const PARALLEL_GAP = 9;
const BOWS = [0, 1, -1, 2, -2, 3, -3, 4, -4, 6, -6, 8, -8];

// About the drawing's centre, before any zoom.
function placeSwitches(width, tallest, mayShrink) {
  const [[left, right], [top, bottom]] = ["x", "y"].map((axis) => extent(switches.map((s) => s[axis])));
  const [across, down] = [right - left || 1, bottom - top || 1];
  let [sx, sy] = [(width - 80) / across, (tallest - 56) / down];
  // A map keeps its shape, unless it is a thin strip; a drawing by hop counts may stretch to fill the room.
  const stretch = data.onMap ? Math.min(Math.max(across / down / 1.7, 1.15), 2.2) : 1.6;
  [sx, sy] = [Math.min(sx, sy * stretch), Math.min(sy, sx * stretch)];
  const points = switches.map(({ x, y }) => [(x - (left + right) / 2) * sx, (y - (top + bottom) / 2) * sy]);
  return { height: mayShrink ? Math.max(240, down * sy + 56) : tallest, points };
}

// For each link, how far its middle stands off the straight line: as little as keeps it `clear` of other
// switches, which it would seem to join, and of the links parallel to it.
function bowsOf(points, clear) {
  const bows = new Map();
  for (const link of links) {
    const [a, b] = [...link.ends].sort((p, q) => p - q).map((end) => points[end]);
    const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
    const length = Math.hypot(dx, dy) || 1;
    const near = [];
    for (const point of points) {
      const [x, y] = [point[0] - a[0], point[1] - a[1]];
      const [along, aside] = [(x * dx + y * dy) / length ** 2, (y * dx - x * dy) / length];
      if (along > 0 && along < 1 && Math.abs(aside) < 5 * clear && point !== b) near.push([along, aside]);
    }
    const siblings = link.bundle.filter((other) => bows.has(other)).map((other) => bows.get(other));
    const usual = (siblings.length - (link.bundle.length - 1) / 2) * PARALLEL_GAP;
    const cost = (bow) =>
      Math.abs(bow - usual) +
      siblings.reduce((sum, other) => sum + Math.max(0, PARALLEL_GAP - Math.abs(bow - other)) ** 2 * 4, 0) +
      near.reduce((sum, [t, aside]) => sum + Math.max(0, clear - Math.abs(aside - 4 * t * (1 - t) * bow)) ** 2, 0);
    const costs = BOWS.map((step) => cost(usual + (step * clear) / 2));
    bows.set(link, usual + (BOWS[costs.indexOf(Math.min(...costs))] * clear) / 2);
  }
  return links.map((link) => bows.get(link) * (link.ends[0] < link.ends[1] ? 1 : -1));
}

// The two halves of a link as SVG paths.
function halvesOf(link, points, bow) {
  const [a, b] = link.ends.map((end) => points[end]);
  const length = Math.hypot(b[0] - a[0], b[1] - a[1]) || 1;
  const shift = [((a[1] - b[1]) / length) * bow, ((b[0] - a[0]) / length) * bow];
  const between = (p, q, t) => p.map((x, i) => x + (q[i] - x) * t + shift[i]);
  return [[a, b], [b, a]].map(([p, q]) => `M${p}Q${between(p, q, 0.25)} ${between(p, q, 0.5)}`);
}

// Each label takes the side of its switch that crosses the fewest links and covers no other label or switch.
// A label without such a side waits for a closer zoom.
function drawLabels(points, radii, size, chosen, [width, height]) {
  const taken = points.map(([x, y], n) => [x - radii[n], y - radii[n], x + radii[n], y + radii[n]]);
  const inside = ([l, t, r, b]) => l >= 0 && t >= 0 && r <= width && b <= height;
  const free = ([l, t, r, b]) => !taken.some((box) => l < box[2] && box[0] < r && t < box[3] && box[1] < b);
  const directions = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];
  const priority = (n) => chosen.has(n) * 1e6 + switches[n].neighbours.length;
  const [regular, bold] = [fontOf(size), fontOf(size, "bold")];
  return [...switches.keys()].sort((a, b) => priority(b) - priority(a)).map((n) => {
    const [x, y] = points[n];
    const text = shortened(switches[n].name, 22);
    const half = [textWidth(text, chosen.has(n) ? bold : regular) / 2 + 1, size / 2];
    const angles = switches[n].neighbours.map((other) => Math.atan2(points[other][1] - y, points[other][0] - x));
    const sides = directions.map(([dx, dy]) => {
      const reach = radii[n] + (dx && dy ? 0.5 : 2.5);
      const [cx, cy] = [x + dx * (reach + half[0]), y + dy * (reach + half[1])];
      const crossing = angles.reduce((sum, a) => sum + Math.max(0, Math.cos(a - Math.atan2(dy, dx))) ** 4, 0);
      const box = [cx - half[0], cy - half[1], cx + half[0], cy + half[1]];
      return { cx, cy, box, cost: crossing + (dx && dy ? 0.25 : 0) };
    }).filter(({ box }) => inside(box)).sort((a, b) => a.cost - b.cost);
    const side = sides.find(({ box }) => free(box)) ?? (chosen.has(n) && sides[0]);
    if (!side) return null;
    taken.push(side.box);
    const attributes = { x: side.cx, y: side.cy + size * 0.35, "text-anchor": "middle" };
    return svg("text", { ...attributes, class: chosen.has(n) ? "chosen" : "" }, text);
  });
}
