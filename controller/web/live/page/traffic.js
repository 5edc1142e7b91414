// The side panel for a chosen host or pair: routes, limits, and the last minutes of traffic.

const MOST_DRAWN_ROUTES = 5;

// The controller's answer for the selection, or null while that is on its way.
let chosen = null;

function trafficChart({ passed, dropped, limit }) {
  const [width, height, left, top, bottom] = [byId("inspector").clientWidth - 32, 150, 66, 8, 130];
  // A young controller has little to show, so the axis starts short.
  const first = passed.findIndex((bps) => bps !== null);
  const seconds = Math.min(Math.ceil((passed.length - first) / 60) * 60, passed.length);
  const start = passed.length - seconds;
  const peak = Math.max(...passed.map((bps, n) => bps + dropped[n]));
  // Traffic far below its limit would be a flat line, so then the limit is off the chart.
  const most = 1.1 * (peak && limit > 20 * peak ? peak : Math.max(peak, limit, 1000));
  const x = (n) => left + ((width - left - 4) * (n - start)) / seconds;
  const y = (bps) => bottom - ((bottom - top) * bps) / most;
  const area = (kind, values) => svg("path", {
    class: kind,
    d: `M${left} ${bottom}${values.slice(start).map((bps, n) => `V${y(bps ?? 0).toFixed(1)}H${x(start + n + 1).toFixed(1)}`).join("")}V${bottom}Z`,
  });
  const level = (kind, bps) => svg("line", { class: kind, x1: left, x2: x(passed.length), y1: y(bps), y2: y(bps) });
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(most / 4))).find((size) => size >= most / 4);
  return [
    svg(
      "svg",
      { class: "traffic", height, role: "img", "aria-label": `The last ${seconds} seconds of traffic, with a peak of ${rate(peak, 3)}` },
      area("unread", passed.map((bps) => (bps === null ? most : 0))),
      [0, 1, 2, 3, 4].map((n) => n * step).filter((bps) => bps <= most).map((bps) => [
        level("grid", bps),
        svg("text", { x: left - 5, y: y(bps) + 4, "text-anchor": "end" }, rate(bps, 3)),
      ]),
      area("dropped", passed.map((bps, n) => bps + dropped[n])),
      area("passed", passed),
      limit > 0 && limit <= most && level("limit", limit),
      svg("text", { x: left, y: height - 5 }, `${counted(seconds / 60, "minute")} ago`),
      svg("text", { x: width - 4, y: height - 5, "text-anchor": "end" }, "now"),
    ),
    html(
      "p",
      { class: "legend" },
      swatch("var(--kept)", "passed"),
      swatch("var(--rogue)", "dropped by the meter"),
      limit > 0 && limit <= most && html("span", {}, html("i", { class: "limit" }), "limit now"),
      swatch("var(--wash)", "not read"),
    ),
  ];
}

function trafficDetails() {
  const last = chosen.passed.findLastIndex((bps) => bps !== null);
  if (last < 0) return hint("No traffic has been measured yet. That takes two syncs of a switch with meters.");
  const age = chosen.passed.length - 1 - last;
  return [
    html(
      "p",
      { id: "traffic-now" },
      `Guaranteed traffic${age > 20 ? ` ${age} s ago` : ""}: `,
      html("b", {}, rate(chosen.passed[last], 3)),
      " passed",
      chosen.dropped[last] > 0 && [", ", html("span", { class: "bad" }, `${rate(chosen.dropped[last], 3)} dropped`), " over the limit"],
      ".",
    ),
    trafficChart(chosen),
  ];
}

function pathDetails(path, n, all) {
  const { meter, installed } = path;
  const doubt = installed === null
    ? "Its switch is out of reach, so this may not be in force."
    : installed ? `The meter on its switch has ${whole(installed)} kbps for now.` : "Its switch has no meter for it now.";
  return html(
    "div",
    { class: "path" },
    html("p", {}, html("span", { class: "amount" }, rate(path.allocation)), routeKey(n, all.length), html("br"), laneTitle(path.lane), meterText(path)),
    meter > 0 && state.meters && installed !== meter && html("p", { class: "bad" }, doubt),
    routeDetails(path.switches, path.lane),
  );
}

function hostDetails() {
  const end = selection.src === null ? "src" : "dst";
  const rows = chosen.paths.map((path) => [
    pairButton(path.src, path.dst, hostLabel(path[end])),
    path.latest ? html("span", { class: path.latest[1] ? "bad" : "" }, rate(path.latest[0], 3)) : "not read",
    path.meter ? rate(1000 * path.meter) : "no meter",
    [laneTitle(path.lane), routeLine(path.switches)],
  ]);
  return [
    html("p", {}, html("span", { class: "amount" }, rate(chosen.limit)), ` on ${counted(chosen.count, "path")} together`),
    trafficDetails(),
    html("div", { class: "scroll routes" }, namedTable([end === "src" ? "from" : "to", "pair's traffic", "limit", "route"], rows)),
    chosen.count > MOST_DRAWN_ROUTES && hint(`The ${rows.length} busiest paths, of which the map shows the first ${MOST_DRAWN_ROUTES}.`),
  ];
}

function pairDetails() {
  const { src, dst } = selection;
  if (src === null && dst === null) return hint("Choose a host under “from” or “to”, or both, to see routes, limits and traffic.");
  const isPair = src !== null && dst !== null;
  const heading = html("h2", {}, isPair ? pairLabel(src, dst) : src === null ? `To ${hostLabel(dst)}` : `From ${hostLabel(src)}`);
  if (src === dst) return [heading, html("p", {}, "Choose two different hosts.")];
  if (!chosen) return [heading, hint("Asking the controller…")];
  const [from, to] = [hosts[src]?.name, hosts[dst]?.name];
  const isAbout = (place) => (isPair ? place.src === from && place.dst === to : from ? place.src === from : place.dst === to);
  const problems = problemsAt((place) => isAbout(place) || (place.host && [from, to].includes(place.host)));
  if (!chosen.count) return [heading, problems, html("p", {}, "No guarantee: the links that are up and the policies allow no path."), trafficDetails()];
  return [heading, problems, isPair ? [chosen.paths.map(pathDetails), trafficDetails()] : hostDetails()];
}
