// What the shared scripts ask of the report, and its start.

const weakest = pairs.size ? [...pairs.values()].reduce((a, b) => (b.allocation < a.allocation ? b : a)) : null;

function shownLoad(load) {
  if (load.down) return { share: null, down: true, text: "down" };
  const scenario = chosenScenario();
  if (!scenario) {
    const share = load.allocated / load.capacity;
    return { share, bad: load.over, text: `${rate(load.allocated)} allocated, ${percent(share)}` };
  }
  if (!scenario.loads[load.index]) return { share: null, bad: false, text: "not measured" };
  const [share, drops] = scenario.loads[load.index];
  return { share, bad: drops > 0, text: `${percent(share)} used, ${whole(drops)} guaranteed frames dropped` };
}

function chosenRoutes() {
  return (chosenPair()?.paths ?? []).map(stepsOf).map((steps, n) => ({
    switches: steps.map((step) => step.at),
    links: steps.map((step) => step.outgoing.link).filter((link) => link !== null),
    bottlenecks: steps.filter((step) => step.bottleneck).map((step) => step.at),
    colour: routeColour(n),
  }));
}

const overAllocated = new Set(data.overAllocated.map(([at]) => at));
const switchTrouble = (n) => overAllocated.has(n) && "Its matrix is over-allocated.";

const mapKeys = () =>
  loads.some((load) => shownLoad(load).bad) &&
  swatch(OVER_COLOUR, chosenScenario() ? "dropped guaranteed frames" : "over-allocated");

function drawSelection() {
  const scenario = chosenScenario();
  if (selection.isDefault && weakest) Object.assign(selection, { src: weakest.src, dst: weakest.dst });
  drawMap();
  drawHeatmap();
  drawInspector(pairDetails, switchDetails, linkDetails);
  byId("links-of").textContent = scenario ? `as measured in ${scenario.name}` : "as allocated";
  drawBusiestLinks({
    ...(scenario && { "guaranteed frames dropped": (load) => (scenario.loads[load.index] ? whole(scenario.loads[load.index][1]) : "-") }),
    allocated: (load) => rate(load.allocated),
    "buffer needed": (load) => bytes(load.buffer),
    "queueing delay": (load) => (load.proven ? `${roundedUp(load.delay * 1000)} ms` : "no bound"),
  });
}

document.querySelector("main").classList.toggle("small", Math.max(switches.length, hosts.length) <= 20);
fill(
  byId("load-source"),
  html("option", { value: "" }, "allocated"),
  scenarios.map(({ name }) => html("option", { value: name }, `measured: ${name}`)),
);
byId("load-source").hidden = !scenarios.length;
fill(
  byId("tables"),
  data.tables.map(([title, first, headers, rows]) =>
    html(
      "section",
      { class: "card" },
      html("h2", {}, title, " ", html("span", { class: "aside" }, `the ${first} first`)),
      scrolling(namedTable(headers, rows)),
    )),
);
fillHostMenus();
setUpSelection();
setUpMap();
setUpHeatmap();
drawScenarios();
followAddress();
addEventListener("resize", () => {
  drawScenarios();
  drawSelection();
});
