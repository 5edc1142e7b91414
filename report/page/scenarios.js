// Allocated against delivered: a logarithmic plot for each scenario, all on the same axes.

function logAxis(values, from, to) {
  const [low, high] = extent(values.filter((bps) => bps > 0));
  const [start, end] = low <= high ? [Math.log10(low) - 0.15, Math.log10(high) + 0.15] : [3, 6];
  // A path that delivered nothing sits on the axis.
  const place = (bps) => from + ((to - from) * (Math.max(Math.log10(bps), start) - start)) / (end - start);
  const steps = end - start < 1.6 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(start); power <= end; power += Math.ceil((end - start) / 5)) {
    ticks.push(...steps.map((step) => step * 10 ** power));
  }
  const [least, most] = [10 ** start, 10 ** end];
  return { place, least, most, ticks: ticks.filter((bps) => least <= bps && bps <= most) };
}

function scatter(scenario, width) {
  const [height, left, bottom] = [Math.min(width * 0.62, 260), 72, 32];
  const all = scenarios.flatMap(({ results }) => results);
  const x = logAxis(all.map((r) => r.allocation), left, width - 8);
  const y = logAxis(all.flatMap((r) => [r.allocation, r.delivered]), height - bottom, 6);
  const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
  const text = (content, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, content);
  const dots = ["rogue", "affected", "kept", "lost"].map((kind) =>
    scenario.results.filter((result) => kindOf(result) === kind).map((result) =>
      svg("circle", {
        class: kind,
        cx: x.place(result.allocation),
        cy: y.place(result.delivered),
        r: scenario.results.length > 600 ? 2 : 3,
        onclick: () => selectPair(result.src, result.dst, { reveal: true }),
        tip: () =>
          `${hostLabel(result.src)} → ${hostLabel(result.dst)}\nallocated ${rate(result.allocation)}, ` +
          `delivered ${rate(result.delivered)}\n${whole(result.lost)} of ${whole(result.sent)} frames lost`,
      })));
  return svg(
    "svg",
    { height, role: "img", "aria-label": `Allocated against delivered in ${scenario.name}` },
    x.ticks.map((bps) => [
      line("grid", x.place(bps), 6, x.place(bps), height - bottom),
      text(rate(bps), { x: Math.min(x.place(bps), width - 26), y: height - bottom + 14 }),
    ]),
    y.ticks.map((bps) => [
      line("grid", left, y.place(bps), width - 8, y.place(bps)),
      text(rate(bps), { x: left - 5, y: y.place(bps) + 4, "text-anchor": "end" }),
    ]),
    line("diagonal", x.place(x.least), y.place(x.least), x.place(x.most), y.place(x.most)),
    text("allocated", { x: (left + width) / 2, y: height - 3 }),
    text("delivered", { transform: `translate(9 ${(height - bottom) / 2}) rotate(-90)` }),
    dots,
  );
}

// Each path's longest delay as a share of its bound: a tick on a bar whose right end is the bound.
function delayBar(scenario, width) {
  const judged = scenario.results.filter((r) => scenario.metered && !r.affected && r.delay && r.bound);
  if (!judged.length) return null;
  const worst = judged.reduce((a, b) => (b.delay / b.bound > a.delay / a.bound ? b : a));
  const [left, right] = [72, width - 8];
  const place = (share) => left + (right - left) * Math.min(share, 1);
  const ticks = new Set(judged.map((r) => Math.round(place(r.delay / r.bound))));
  return svg(
    "svg",
    { class: "delays", height: 34, role: "img", "aria-label": `Delay against its bound in ${scenario.name}` },
    svg("text", { x: left - 5, y: 13, "text-anchor": "end" }, "delay"),
    svg("rect", { x: left, y: 3, width: right - left, height: 12 }),
    [...ticks].map((x) => svg("line", { class: x >= right ? "late" : "", x1: x, x2: x, y1: 3, y2: 15 })),
    svg("text", { x: left, y: 29 }, `closest: ${duration(worst.delay)} of ${duration(worst.bound)}`),
    svg("text", { x: right, y: 29, "text-anchor": "end" }, "bound"),
  );
}

function drawScenarios() {
  byId("measured").hidden = !scenarios.length;
  byId("affected-key").hidden = !scenarios.some(({ results }) => results.some((r) => r.affected));
  const cards = scenarios.map(({ name, verdict, reason, metered }) =>
    html(
      "div",
      { class: metered ? "scenario" : "scenario unmetered" },
      html(
        "h3",
        {},
        name,
        html("span", { class: `badge ${verdict}` }, verdict),
        !metered && html("span", { class: "badge plain" }, "without meters"),
      ),
      html("p", { class: "hint" }, reason),
    ));
  fill(byId("scenarios"), cards);
  cards.forEach((card, n) => {
    const width = card.firstChild.clientWidth;
    card.firstChild.after(...[scatter(scenarios[n], width), delayBar(scenarios[n], width)].filter(Boolean));
  });
}
