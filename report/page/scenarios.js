// A logarithmic plot for each scenario. Allocated against delivered is on the same axes for all.

const RATES = { x: "allocation", y: "delivered", titles: ["allocated", "delivered"], format: rate };
const DELAYS = { x: "bound", y: "delay", titles: ["delay bound", "longest delay"], format: duration };

// A burst is no rate. What it shows is how long the frames took.
const plotOf = ({ name }) => (["burst", "express"].includes(name) ? DELAYS : RATES);

function logAxis(values, from, to) {
  const [low, high] = extent(values.filter((value) => value > 0));
  const [start, end] = low <= high ? [Math.log10(low) - 0.15, Math.log10(high) + 0.15] : [3, 6];
  // A path that delivered nothing sits on the axis.
  const place = (value) => from + ((to - from) * (Math.max(Math.log10(value), start) - start)) / (end - start);
  const steps = end - start < 1.6 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(start); power <= end; power += Math.ceil((end - start) / 5)) {
    ticks.push(...steps.map((step) => step * 10 ** power));
  }
  const [least, most] = [10 ** start, 10 ** end];
  return { place, least, most, ticks: ticks.filter((value) => least <= value && value <= most) };
}

function scatter(scenario, width) {
  const [height, left, bottom] = [Math.min(width * 0.62, 260), 72, 32];
  const plot = plotOf(scenario);
  const shown = scenario.results.filter((r) => r[plot.x]);
  const all = plot === RATES ? scenarios.filter((each) => plotOf(each) === RATES).flatMap(({ results }) => results) : shown;
  const x = logAxis(all.map((r) => r[plot.x]), left, width - 8);
  const y = logAxis(all.flatMap((r) => [r[plot.x], r[plot.y]]), height - bottom, 6);
  const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
  const text = (content, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, content);
  let taken = 0;
  const labelBelow = (value) => {
    const half = textWidth(plot.format(value), fontOf(11)) / 2;
    const middle = Math.min(x.place(value), width - half);
    if (middle - half < taken) return null;
    taken = middle + half + 6;
    return text(plot.format(value), { class: "tick", x: middle, y: height - bottom + 14 });
  };
  const dots = ["rogue", "affected", "kept", "lost"].map((kind) =>
    shown.filter((result) => kindOf(result) === kind).map((result) =>
      svg("circle", {
        class: kind,
        cx: x.place(result[plot.x]),
        cy: y.place(result[plot.y] ?? 0),
        r: scenario.results.length > 600 ? 2 : 3,
        onclick: () => selectPair(result.src, result.dst),
        tip: () =>
          `${pairLabel(result.src, result.dst)}\n${plot.titles[0]} ${plot.format(result[plot.x])}, ` +
          `${plot.titles[1]} ${plot.format(result[plot.y] ?? 0)}\n${whole(result.lost)} of ${whole(result.sent)} frames lost`,
      })));
  return svg(
    "svg",
    { height, role: "img", "aria-label": `${plot.titles.join(" against ")} in ${scenario.name}` },
    x.ticks.map((value) => [line("grid", x.place(value), 6, x.place(value), height - bottom), labelBelow(value)]),
    y.ticks.map((value) => [
      line("grid", left, y.place(value), width - 8, y.place(value)),
      text(plot.format(value), { x: left - 5, y: y.place(value) + 4, "text-anchor": "end" }),
    ]),
    line("diagonal", x.place(x.least), y.place(x.least), x.place(x.most), y.place(x.most)),
    text(plot.titles[0], { x: (left + width) / 2, y: height - 3 }),
    text(plot.titles[1], { transform: `translate(9 ${(height - bottom) / 2}) rotate(-90)` }),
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
    svg("text", { x: right, y: 29, "text-anchor": "end" }, `closest: ${duration(worst.delay)}, bound ${duration(worst.bound)}`),
  );
}

function drawScenarios() {
  byId("measured").hidden = !scenarios.length;
  byId("affected-key").hidden = !scenarios.some(({ results }) => results.some((r) => r.affected));
  const cards = scenarios.map(({ name, verdict, reason, metered, story, sent, aboveAllocation }) =>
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
      html("p", { class: "story" }, story),
      html(
        "div",
        {},
        hint(html("b", {}, "Sent: "), sent),
        hint(html("b", {}, "Result: "), reason),
        aboveAllocation && hint(html("b", {}, "Above the diagonal: "), aboveAllocation),
      ),
    ));
  fill(byId("scenarios"), cards);
  cards.forEach((card, n) => {
    const width = card.firstChild.clientWidth;
    card.lastChild.prepend(...[scatter(scenarios[n], width), delayBar(scenarios[n], width)].filter(Boolean));
  });
}
