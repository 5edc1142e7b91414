// The side panel: the chosen pair's paths, a switch's matrix, or the paths over a link.

const MOST_LISTED_PATHS = 12;

function pairDetails() {
  const { src, dst } = selection;
  const pair = chosenPair();
  if (src === null || dst === null) return hint("Choose two hosts to see their paths, or a switch to see its matrix.");
  const heading = html("h2", {}, pairLabel(src, dst));
  const which = selection.isDefault && hint("The pair with the smallest allocation.");
  if (pair) return [heading, which, pair.paths.map(pathDetails), packetDetails(src, dst)];
  const why = unreachable.has(pairKey(src, dst))
    ? "No guarantee: the links and policies allow no path."
    : src === dst ? "Choose two different hosts." : "This pair is not in the plan.";
  return [heading, html("p", {}, why)];
}

function linkDetails(load) {
  const crosses = (path) => (load.port
    ? stepsOf(path).some(({ at, outgoing }) => at === load.switch && outgoing.port === load.port)
    : hosts[path.src].name === load.from);
  const paths = [...pairs.values()].flatMap((pair) => pair.paths).filter(crosses);
  const rows = paths.sort((a, b) => b.allocation - a.allocation).slice(0, MOST_LISTED_PATHS)
    .map(({ src, dst, allocation }) => [pairButton(src, dst), rate(allocation)]);
  const count = paths.length > rows.length ? `the largest of its ${whole(paths.length)} paths` : "paths over it";
  return rows.length ? scrolling(namedTable([count, "allocated"], rows)) : hint("No path crosses it.");
}

function packetDetails(src, dst) {
  const [from, to] = [src, dst].map((host) => hosts[host].addresses.join(", ") || `behind ${hosts[host].name}`);
  const named = data.traffic.length ? ` Guaranteed without marking: ${data.traffic.join(", ")}.` : "";
  return hint(`Packets of up to ${whole(data.mtu)} bytes, from ${from} to ${to}.${named}`);
}

function pathDetails(path, n, all) {
  const steps = stepsOf(path);
  return html(
    "div",
    { class: "path" },
    html(
      "p",
      {},
      html("span", { class: "amount" }, rate(path.allocation)),
      routeKey(n, all.length),
      html("br"),
      laneTitle(path.lane),
      meterText(path),
      path.meter > 0 && [html("br"), path.bound ? `Arrives within ${duration(path.bound)}` : NO_BOUND],
    ),
    html("p", { class: "advice" }, adviceText(path, steps)),
    path.lane ? routeDetails(steps.map(({ at }) => at), path.lane) : scrolling(hopTable(steps)),
    measurements(path),
  );
}

function hopTable(steps) {
  const columns = ["divergent", "pair", "convergent", ...(data.algorithm === "gma" ? ["running", "limit"] : [])];
  const hops = steps.map(({ at, column, incoming, outgoing, running, limit, bottleneck }) => {
    const rates = [incoming.divergent, incoming.row[column], outgoing.convergent, running, limit];
    const title = [
      switchButton(at),
      html("span", {}, fromTo(incoming.name, outgoing.name)),
      bottleneck && html("span", { class: "tag" }, "bottleneck"),
    ];
    return html(
      "tbody",
      { class: bottleneck ? "bottleneck" : "" },
      html("tr", {}, html("th", { colspan: columns.length }, title)),
      html("tr", {}, columns.map((_, n) => html("td", {}, rate(rates[n])))),
    );
  });
  const table = html("table", { class: "hops" }, tableHead(columns), hops);
  const meanings = [
    "The sum of the entry's row",
    "The matrix entry that the path uses",
    "The sum of the entry's column",
    "The allocation of the path up to this switch",
    "What this switch allows the whole path; the smallest limit is the allocation",
  ];
  table.querySelectorAll("thead th").forEach((header, n) => filled(header, { tabindex: 0, tip: () => meanings[n] }, []));
  return table;
}

function adviceText(path, steps) {
  if (path.lane) return "A lane: its rate is set aside on each link of its route, so no policy has a say in it.";
  if (data.algorithm !== "gma") return `Allocated by ${data.algorithm.toUpperCase()}; bottlenecks are shown for GMA only.`;
  if (!path.advice) return "No single entry helps: the tied bottlenecks must be raised together.";
  const [step, fits, increase, allocation] = path.advice;
  const { at, incoming, outgoing } = steps[step];
  return [
    html("b", {}, `Best entry to raise: ${switches[at].name}, from ${incoming.name} to ${outgoing.name}. `),
    `${rate(increase)} more there gives the path ${rate(allocation)}. `,
    fits ? "Its ports have room for that." : "Its ports have no room for that, so other entries must give way.",
  ];
}

function measurements({ src, dst, rank }) {
  const timed = scenarios.some(({ results }) => results.some((r) => r.delay));
  const rows = scenarios.flatMap(({ name, results }) =>
    results.filter((r) => r.src === src && r.dst === dst && r.rank === rank).map((r) => [
      `${name}${!r.compliant ? " (as rogue)" : r.affected ? " (changed)" : ""}`,
      rate(r.offered),
      rate(r.delivered),
      html("span", { class: kindOf(r) === "lost" ? "bad" : "" }, `${whole(r.lost)} of ${whole(r.sent)}`),
      ...(timed ? [r.delay ? duration(r.delay) : "-"] : []),
    ]));
  const headers = ["measured", "offered", "delivered", "frames lost", ...(timed ? ["delay"] : [])];
  return rows.length > 0 && scrolling(namedTable(headers, rows));
}

function switchDetails(index) {
  const { name, ports } = switches[index];
  const [, largest] = extent(ports.flatMap((port) => port.row));
  const [size, unit] = unitOf(largest);
  const used = stepsOfPair(chosenPair()).filter((step) => step.at === index);
  const excess = data.overAllocated.filter(([at]) => at === index);
  const sum = (bps) => html("td", { class: "sum" }, digits(bps / size, 3));
  const entry = (bps, row, column) => {
    const heat = 0.42 * Math.sqrt(bps / largest);
    const over = excess.some(([, i, j]) => i === row && j === column);
    return html("td", {
      class: `${over ? "bad" : ""} ${used.some((step) => step.row === row && step.column === column) ? "used" : ""}`,
      style: { background: bps && !over ? heatColour(heat) : "" },
      tip: () => `${fromTo(ports[row].name, ports[column].name)}\n${rate(bps)}`,
    }, bps ? digits(bps / size, 3) : "·");
  };
  const footer = (title, key) =>
    html("tr", {}, html("th", { class: "sum" }, title), ports.map((port) => sum(port[key])));
  const rows = ports.map((port, row) =>
    html("tr", {}, html("th", {}, port.name), port.row.map((bps, j) => entry(bps, row, j)), sum(port.divergent), sum(port.in)));
  const head = tableHead(["", ...ports.map((port) => port.name), "divergent", "capacity"]);
  const body = html("tbody", {}, rows, footer("convergent", "convergent"), footer("capacity", "out"));
  return [
    html("h2", {}, `Policy of ${name}`),
    hint(`The most it guarantees from each row's interface to each column's, in ${unit}.`),
    scrolling(html("table", { class: "matrix" }, head, body)),
    excess.map(([, row, column, bps]) =>
      html("p", { class: "bad" }, `Over-allocated: ${rate(bps)} from ${ports[row].name} to ${ports[column].name}.`)),
  ];
}
