// The frame of the side panel, the busiest links, and the pieces that both pages put in them.

const MOST_BUSY_LINKS = 10;

const switchButton = (n) => textButton(`switch ${n}`, () => selectSwitch(n), switches[n].name);
const pairButton = (src, dst, label = pairLabel(src, dst)) =>
  textButton(`pair ${src} ${dst}`, () => selectPair(src, dst), label);
const linkButton = (load) =>
  filled(textButton(`link ${load.index}`, () => selectLink(load.index), loadLabel(load)), {
    "aria-current": load.index === selection.link,
  }, []);

const routeKey = (n, count) =>
  count > 1 && [html("i", { class: "route-key", style: { background: routeColour(n) } }), `path ${n + 1} of ${count}`];

const routeLine = (route) => html("span", { class: "route-line" }, route.map((at, n) => [n > 0 && " › ", switchButton(at)]));

// `lane` is as lane_data.py packs it, if the path is one.
const routeDetails = (route, lane) => [
  html("p", {}, lane?.onBackup ? "On its backup: " : "Route: ", routeLine(route)),
  lane?.other?.length > 0 && html("p", {}, lane.onBackup ? "Usual route: " : "Backup: ", routeLine(lane.other)),
];

const laneTitle = (lane) => lane && [html("b", { class: "lane" }, lane.words), html("br")];

const meterText = ({ dscp, meter, burst }) =>
  (meter ? `DSCP ${dscp}, meter ${whole(meter)} kbps, burst ${whole(burst)} kbit` : "Too small for a meter, so best effort only");

// Those in trouble first.
function busiest(some, count) {
  const weight = ({ down, bad, share }) => (down || bad ? 10 : 0) + (share ?? -1);
  const weighed = some.map((load) => [weight(shownLoad(load)), load]);
  return weighed.sort(([a], [b]) => b - a).slice(0, count).map(([, load]) => load);
}

function loadBar(load) {
  const { share, bad, down } = shownLoad(load);
  if (down || share === null) return html("span", { class: down ? "bad" : "aside" }, down ? "down" : "not measured");
  const style = { width: percent(Math.min(share, 1)), background: bad ? OVER_COLOUR : loadColour(share) };
  return [percent(share), html("span", { class: "bar" }, html("i", { style }))];
}

// `more` has the page's own columns: from a heading to the function that gives a load's cell.
function loadTable(some, more = {}) {
  const cells = [linkButton, loadBar, (load) => rate(load.capacity), ...Object.values(more)];
  return namedTable(["link", "load", "capacity", ...Object.keys(more)], some.map((load) => cells.map((cell) => cell(load))));
}

const drawBusiestLinks = (more) => refill(byId("links"), loadTable(busiest(loads, MOST_BUSY_LINKS), more));

// Each argument gives the page's own part of the panel.
function drawInspector(ofPair, ofSwitch, ofLink) {
  const { src, dst, unknown } = selection;
  const [load, chosen] = [loads[selection.link], switches[selection.switch]];
  const name = (host) => (host === null ? "any host" : hostLabel(host));
  const back = (src !== null || dst !== null) && pairButton(src, dst, `← back to ${fromTo(name(src), name(dst))}`);
  const drained = (load ? links[load.link] : chosen)?.drained && html("p", { class: "advice" }, DRAINED);
  const details = load
    ? [html("h2", {}, `Link ${loadLabel(load)}`), html("p", {}, shownLoad(load).text), scrolling(loadTable([load, load.back])), ofLink(load)]
    : chosen ? [ofSwitch(selection.switch), scrolling(loadTable(busiest(chosen.loads, Infinity)))] : ofPair();
  const strange = unknown.length > 0 && html("p", { class: "bad" }, `The address names what is not here: ${unknown.join(", ")}.`);
  const [heading, ...rest] = [details].flat(2);
  refill(byId("inspector"), strange, heading, drained, rest, (load || chosen) && back);
}
