// The switches and links, coloured by load, with the chosen routes.

const MOST_LISTED_DOMAINS = 16;
// `centre` is in the pixels of the drawing before any zoom, and `aim` is what it was last set for.
const view = { zoom: 1, centre: [0, 0], aim: "", tabStop: 0 };
let drawn = { key: "" };

function loadTip(load) {
  return [`${loadLabel(load)}, ${rate(load.capacity)}`, links[load.link].drained && DRAINED, shownLoad(load).text].filter(Boolean).join("\n");
}

function switchTip(n) {
  const { name, domain, drained, loads: own } = switches[n];
  const lines = busiest(own, 6).map((load) => `to ${load.to}: ${shownLoad(load).text}`);
  const title = domain === null ? name : `${name}, in domain ${data.domains[domain]}`;
  return [title, drained && DRAINED, switchTrouble(n), ...lines].filter(Boolean).join("\n");
}

// Two bars, as on a pause button.
const drainMark = (at) => ["halo", "drain"].map((kind) => svg("path", { class: kind, d: `M${at}m-3-6v12m6 0v-12` }));

// Returns the layers, and `paint`, which colours them by the loads of the moment.
function drawLinks(points, bows, routes, thickest) {
  const [, fastest] = extent(links.flatMap((link) => link.loads.map((load) => load.capacity)));
  const colours = links.map(() => new Set());
  for (const route of routes) for (const link of route.links) colours[link].add(route.colour);
  const [reaches, plain, outlines, chosen, halves, cuts] = [[], [], [], [], [], svg("g")];
  links.forEach((link, index) => {
    halvesOf(link, points, bows[index]).forEach((d, end) => {
      const load = link.loads[end];
      const width = thickest * (0.35 + 0.65 * Math.sqrt(load.capacity / fastest));
      const line = (kind, more, attributes) => svg("path", { d, class: kind, "stroke-width": width + more, ...attributes });
      const half = line("half", 0);
      halves.push([half, load]);
      reaches.push(line("reach", 2 * thickest, { tip: () => loadTip(load), onclick: () => selectLink(load.index) }));
      if (!colours[index].size) return plain.push(half);
      // Routes that share a link lie one around the other.
      [...colours[index]].forEach((stroke, n) => (outlines[n] ??= []).push(line("route", 8 + 6 * n, { stroke })));
      chosen.push(line("gap", 2), half);
    });
  });
  const paint = () => {
    const marks = [];
    for (const [half, load] of halves) {
      const { share, bad, down } = shownLoad(load);
      half.setAttribute("stroke", down ? DOWN_COLOUR : bad ? OVER_COLOUR : share === null ? "#aab2bb" : loadColour(share));
      half.setAttribute("stroke-dasharray", down ? "2 6" : share === null ? "3 3" : "none");
      const link = links[load.link];
      if (!(down || link.drained) || load !== link.loads[0]) continue;
      const middle = half.getAttribute("d").split(" ")[1];
      marks.push(down ? svg("path", { class: "cut", d: `M${middle}m-7-7l14 14m0-14l-14 14` }) : drainMark(middle));
    }
    fill(cuts, marks);
  };
  return { layers: [reaches, plain, outlines.reverse(), chosen, cuts], paint };
}

function routesOnMap() {
  const load = loads[selection.link];
  if (!load) return chosenRoutes();
  const [ends, crossed] = load.link === null ? [[load.switch], []] : [links[load.link].ends, [load.link]];
  return [{ switches: ends, links: crossed, bottlenecks: [], colour: routeColour(0) }];
}

// A zoomed map shows what is chosen: all of it if that fits, and else its most central switch.
function aimAt(chosen, places, size) {
  const aim = `${view.zoom} ${[...chosen]}`;
  if (aim === view.aim) return;
  view.aim = aim;
  if (view.zoom === 1) view.centre = [0, 0];
  if (view.zoom === 1 || !chosen.size) return;
  const own = [...chosen].map((n) => places[n]);
  const spans = [0, 1].map((axis) => extent(own.map((point) => point[axis])));
  const middle = spans.map(([low, high]) => (low + high) / 2);
  const offCentre = ([x, y]) => Math.hypot(x - middle[0], y - middle[1]);
  const fits = spans.every(([low, high], axis) => (high - low) * view.zoom < size[axis] - 30);
  view.centre = fits ? middle : own.reduce((a, b) => (offCentre(b) < offCentre(a) ? b : a));
}

function drawMap() {
  const node = byId("topology");
  const width = node.clientWidth;
  const routes = routesOnMap();
  const chosen = new Set(selection.switch === null ? routes.flatMap((route) => route.switches) : [selection.switch]);
  const isSmall = Boolean(node.closest(".small"));
  const many = switches.length > 60;
  const needed = many ? Infinity : Math.min(200 + 80 * Math.sqrt(switches.length), Math.max(innerHeight - 200, 400));
  const roomy = Math.min(width * (many || width < 500 ? 0.95 : 0.7), needed);
  const { height, points: places } = placeSwitches(width, isSmall ? Math.min(width * 0.95, 440) : roomy, !isSmall);
  aimAt(chosen, places, [width, height]);
  const key = JSON.stringify([width, height, view.zoom, view.centre, routes, selection.switch]);
  if (key !== drawn.key || drawn.data !== data) {
    const points = places.map((point) => [width, height].map((size, i) => size / 2 + (point[i] - view.centre[i]) * view.zoom));
    Object.assign(node.style, { height: `${height}px` });
    drawn = { key, data, places, points, ...drawShapes(node, points, [width, height], routes, chosen) };
  }
  drawn.paint();
  byId("moved-hint").hidden = !data.onMap;
  drawn.circles.forEach((circle, n) => circle.classList.toggle("troubled", Boolean(switchTrouble(n))));
  fill(
    byId("load-legend"),
    loadColour.legend("0", "100% of capacity"),
    links.some((link) => shownLoad(link.loads[0]).down) && html("span", {}, html("b", { class: "bad" }, "✕"), "link down"),
    [...links, ...switches].some((each) => each.drained) && html("span", {}, html("i", { class: "drain" }), "drained"),
    mapKeys(),
    routes.some((route) => route.bottlenecks.length) && html("span", {}, html("i", { class: "ring" }), "bottleneck"),
    data.domains.length <= MOST_LISTED_DOMAINS && data.domains.map((name, n) => swatch(domainColour(n), name)),
  );
}

function drawShapes(node, points, room, routes, chosen) {
  // Marks shrink with the room that each switch has.
  const gap = Math.sqrt((room[0] * room[1]) / switches.length) * view.zoom;
  const [radius, size, thickest] = gap < 40 ? [3, 10, 2] : gap < 100 ? [4.5, 10.5, 3.5] : [7, 12.5, 6];
  const bottlenecks = new Set(routes.flatMap((route) => route.bottlenecks));
  const radii = switches.map(({ drained }) => (drained ? 11 : radius));
  const circles = switches.map(({ name, domain }, n) =>
    svg("circle", {
      class: `switch${chosen.has(n) ? " chosen" : ""}${bottlenecks.has(n) ? " bottleneck" : ""}${domain === null ? "" : " owned"}`,
      cx: points[n][0],
      cy: points[n][1],
      r: radii[n] + (chosen.has(n) ? 1.5 : 0),
      role: "button",
      tabindex: n === Math.min(view.tabStop, switches.length - 1) ? 0 : -1,
      "data-key": n,
      "aria-label": name,
      style: domain === null ? {} : { fill: domainColour(domain) },
      tip: () => switchTip(n),
      onclick: () => selectSwitch(n),
      onkeydown: (event) => pressOnSwitch(event, n),
    }));
  const scale = `${room} ${view.zoom}`;
  const bows = drawn.scale === scale && drawn.data === data ? drawn.bows : bowsOf(points, radius + thickest / 2 + 4);
  const { layers, paint } = drawLinks(points, bows, routes, thickest);
  node.style.fontSize = `${size}px`;
  node.classList.toggle("zoomed", view.zoom > 1);
  const drains = switches.map(({ drained }, n) => drained && drainMark(points[n]));
  fill(node, layers, circles, drains, drawLabels(points, radii, size, chosen, room));
  return { circles, paint, bows, scale };
}

// The map is one stop of the Tab key. Right and left go through the switches as the file lists them.
function pressOnSwitch(event, n) {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  const last = switches.length - 1;
  const next = { ArrowRight: n + 1, ArrowDown: n + 1, ArrowLeft: n - 1, ArrowUp: n - 1, Home: 0, End: last }[event.key];
  if (next === undefined && ![" ", "Enter"].includes(event.key)) return;
  event.preventDefault();
  if (next === undefined) return select({ switch: n, link: null });
  drawn.circles[view.tabStop]?.setAttribute("tabindex", -1);
  view.tabStop = (next + switches.length) % switches.length;
  drawn.circles[view.tabStop].setAttribute("tabindex", 0);
  drawn.circles[view.tabStop].focus();
  if (view.zoom === 1) return;
  view.centre = drawn.places[view.tabStop];
  drawMap();
}

function setUpMap() {
  const node = byId("topology");
  for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 1 / 2]]) {
    byId(id).addEventListener("click", () => {
      view.zoom = Math.min(Math.max(view.zoom * factor, 1), 64);
      drawMap();
    });
  }
  node.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1 || view.zoom === 1 || event.target.matches(".switch")) return;
    node.setPointerCapture(event.pointerId);
    view.centre = [event.movementX, event.movementY].map((moved, i) => view.centre[i] - moved / view.zoom);
    drawMap();
  });
}
