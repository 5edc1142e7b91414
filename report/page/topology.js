// The switches and links, coloured by planned or measured load.

const MOST_LISTED_DOMAINS = 16;
const view = { zoom: 1, x: 0, y: 0 };

// For each link, its loads from either end, and its place among the links parallel to it.
const bundles = new Map();
links.forEach((link) => {
  const key = String([...link.ends].sort());
  if (!bundles.has(key)) bundles.set(key, []);
  link.bundle = bundles.get(key);
  link.bundle.push(link);
  link.loads = [];
});
loads.forEach((load, index) => {
  load.index = index;
  if (load.link !== null) links[load.link].loads[links[load.link].ends.indexOf(load.switch)] = load;
});
const [, fastest] = extent(links.flatMap((link) => link.loads.map((load) => load.capacity)));

function shownLoad(load) {
  const scenario = scenarios[byId("load-source").value];
  if (!scenario) {
    const share = load.allocated / load.capacity;
    return { share, bad: load.over, text: `${rate(load.allocated)} allocated, ${percent(share)}` };
  }
  if (!scenario.loads[load.index]) return { share: null, bad: false, text: "not measured" };
  const [share, drops] = scenario.loads[load.index];
  return { share, bad: drops > 0, text: `${percent(share)} used, ${whole(drops)} guaranteed frames dropped` };
}

function placeSwitches(width, tallest) {
  const [[left, right], [top, bottom]] = ["x", "y"].map((axis) => extent(switches.map((s) => s[axis])));
  const [across, down] = [right - left || 1, bottom - top || 1];
  let [sx, sy] = [(width - 80) / across, (tallest - 56) / down];
  // A map keeps its shape, unless it is a thin strip; a drawing by hop counts may stretch to fill the room.
  const stretch = data.onMap ? Math.min(Math.max(across / down / 1.7, 1.15), 2.2) : 1.6;
  [sx, sy] = [Math.min(sx, sy * stretch), Math.min(sy, sx * stretch)];
  const height = byId("topology").closest(".small") ? tallest : Math.max(240, down * sy + 56);
  const points = switches.map(({ x, y }) => [
    width / 2 + ((x - (left + right) / 2) * sx + view.x) * view.zoom,
    height / 2 + ((y - (top + bottom) / 2) * sy + view.y) * view.zoom,
  ]);
  return { height, points };
}

// The two halves of a link as SVG paths. Parallel links bow apart.
function halvesOf(link, points) {
  const [a, b] = link.ends.map((end) => points[end]);
  const side = link.ends[0] < link.ends[1] ? 1 : -1;
  const bow = side * (link.bundle.indexOf(link) - (link.bundle.length - 1) / 2) * 9;
  const length = Math.hypot(b[0] - a[0], b[1] - a[1]) || 1;
  const shift = [((a[1] - b[1]) / length) * bow, ((b[0] - a[0]) / length) * bow];
  const between = (p, q, t) => p.map((x, i) => x + (q[i] - x) * t + shift[i]);
  return [[a, b], [b, a]].map(([p, q]) => `M${p}Q${between(p, q, 0.25)} ${between(p, q, 0.5)}`);
}

function drawLinks(points, route) {
  const thickest = switches.length > 200 ? 2 : switches.length > 60 ? 4 : 6;
  const [plain, chosen] = [[], []];
  links.forEach((link, index) => {
    halvesOf(link, points).forEach((d, end) => {
      const load = link.loads[end];
      const { share, bad, text } = shownLoad(load);
      const width = thickest * (0.35 + 0.65 * Math.sqrt(load.capacity / fastest));
      const name = link.name ? ` (${link.name})` : "";
      const half = svg("path", {
        d,
        class: "half",
        stroke: bad ? OVER_COLOUR : loadColour(share ?? 0),
        "stroke-width": width,
        "stroke-dasharray": share === null ? "3 3" : "none",
        tip: () => `${load.from} → ${load.to}${name}, ${rate(load.capacity)}\n${text}`,
      });
      if (!route.has(index)) return plain.push(half);
      const outline = (kind, more) => svg("path", { d, class: kind, "stroke-width": width + more });
      chosen.unshift(outline("route", 6));
      chosen.push(outline("gap", 2), half);
    });
  });
  return [plain, chosen];
}

// Each label takes the side of its switch that crosses the fewest links and covers no other label or switch.
// A label without such a side waits for a closer zoom.
function drawLabels(points, radius, size, chosen, [width, height]) {
  const taken = points.map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
  const inside = ([l, t, r, b]) => l >= 0 && t >= 0 && r <= width && b <= height;
  const free = ([l, t, r, b]) => !taken.some((box) => l < box[2] && box[0] < r && t < box[3] && box[1] < b);
  const directions = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];
  const priority = (n) => chosen.has(n) * 1e6 + switches[n].ports.length;
  const [regular, bold] = [fontOf(size), fontOf(size, "bold")];
  return [...switches.keys()].sort((a, b) => priority(b) - priority(a)).map((n) => {
    const [x, y] = points[n];
    const text = shortened(switches[n].name, 22);
    const half = [textWidth(text, chosen.has(n) ? bold : regular) / 2 + 1, size / 2];
    const angles = switches[n].ports.filter((port) => port.link !== null).map((port) => {
      const [px, py] = points[links[port.link].ends.find((end) => end !== n)];
      return Math.atan2(py - y, px - x);
    });
    const sides = directions.map(([dx, dy]) => {
      const reach = dx && dy ? radius + 0.5 : radius + 2.5;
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

function drawTopology() {
  const node = byId("topology");
  const width = node.clientWidth;
  const many = switches.length > 60;
  const tallest = node.closest(".small") ? Math.min(width * 0.95, 480) : width * (many ? 0.95 : 0.7);
  const { height, points } = placeSwitches(width, tallest);
  const steps = stepsOfPair(selection.pair);
  const chosen = new Set(selection.switch === null ? steps.map((step) => step.at) : [selection.switch]);
  const bottlenecks = new Set(steps.filter((step) => step.bottleneck).map((step) => step.at));
  const [radius, size] = switches.length > 200 ? [3, 10] : many ? [4.5, 10.5] : [7, 12.5];
  const circles = switches.map(({ name, domain }, n) =>
    svg("circle", {
      class: `switch${chosen.has(n) ? " chosen" : ""}${bottlenecks.has(n) ? " bottleneck" : ""}${domain === null ? "" : " owned"}`,
      cx: points[n][0],
      cy: points[n][1],
      r: radius + (chosen.has(n) ? 1.5 : 0),
      role: "button",
      tabindex: 0,
      "aria-label": name,
      style: domain === null ? {} : { fill: domainColour(domain) },
      tip: () => (domain === null ? name : `${name}, in domain ${data.domains[domain]}`),
      onclick: () => selectSwitch(n),
      onkeydown: (event) => event.key === "Enter" && selectSwitch(n),
    }));
  const focused = [...node.querySelectorAll(".switch")].indexOf(document.activeElement);
  Object.assign(node.style, { height: `${height}px`, fontSize: `${size}px` });
  node.classList.toggle("zoomed", view.zoom > 1);
  const route = new Set(steps.map((step) => step.outgoing.link));
  fill(node, drawLinks(points, route), circles, drawLabels(points, radius, size, chosen, [width, height]));
  circles[focused]?.focus({ preventScroll: true });
  const measured = byId("load-source").value in scenarios;
  fill(
    byId("load-legend"),
    loadColour.legend("0", "100% of capacity"),
    loads.some((load) => shownLoad(load).bad) &&
      swatch(OVER_COLOUR, measured ? "dropped guaranteed frames" : "over-allocated"),
    data.domains.length <= MOST_LISTED_DOMAINS && data.domains.map((name, n) => swatch(domainColour(n), name)),
  );
}

function drawBusiestLinks() {
  const share = (load) => load.allocated / load.capacity;
  const rows = [...loads].sort((a, b) => share(b) - share(a)).slice(0, 10).map((load) => {
    const background = load.over ? OVER_COLOUR : loadColour(share(load));
    const bar = html("span", { class: "bar" }, html("i", { style: { width: percent(share(load)), background } }));
    const rates = [load.capacity, load.allocated].map((bps) => rate(bps));
    const delay = load.proven ? `${roundedUp(load.delay * 1000)} ms` : "no bound";
    return [`${load.from} → ${load.to}`, ...rates, [percent(share(load)), bar], bytes(load.buffer), delay];
  });
  fill(byId("links"), namedTable(["link", "capacity", "allocated", "load", "buffer needed", "queueing delay"], rows));
}

function setUpTopology() {
  const node = byId("topology");
  const options = scenarios.map(({ name }, n) => html("option", { value: n }, `measured: ${name}`));
  fill(byId("load-source"), html("option", { value: "plan" }, "allocated"), options);
  byId("load-source").hidden = !scenarios.length;
  byId("load-source").addEventListener("change", drawTopology);
  if (data.onMap) byId("topology-hint").append(" Crowded and far-off sites are moved to stay legible.");
  const zoomBy = (factor) => {
    view.zoom = Math.min(Math.max(view.zoom * factor, 1), 64);
    if (view.zoom === 1) view.x = view.y = 0;
    drawTopology();
  };
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(1 / 2));
  node.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1 || view.zoom === 1 || event.target.matches(".switch")) return;
    node.setPointerCapture(event.pointerId);
    view.x += event.movementX / view.zoom;
    view.y += event.movementY / view.zoom;
    drawTopology();
  });
}
