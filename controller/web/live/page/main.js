// What the shared scripts ask of the live page, and its asking of the controller.

const ASK_EVERY_MS = 1000;
const PATIENCE_MS = 5000;
// After a reload, the first to ask waits until a large network has been laid out.
const PATIENCE_FOR_THE_MAP_MS = 60000;

let heardAt = null;
let askedFor = "";

function shownLoad(load) {
  const link = state.links[load.link];
  if (link && !link.up) return { share: null, down: true, text: `down (${link.fault ?? "held down"})` };
  const fault = !link && state.host_faults.get(load.port ? load.to : load.from);
  if (fault) return { share: null, down: true, text: `down (${fault})` };
  const remark = !link ? "" : link.fault ? `, ${link.fault}` : link.used ? "" : ", kept out of routes for now";
  const bad = Boolean(link) && troubled.links.has(link.name);
  const measured = state.loads[load.index];
  if (!measured) return { share: null, bad, text: `not measured${remark}` };
  const [all, guaranteed] = measured;
  const shown = selection.load === "guaranteed" ? guaranteed : all;
  const part = guaranteed === null ? "" : `, with ${rate(guaranteed, 3)} of guaranteed traffic`;
  const text = `${rate(all, 3)}, ${percent(all / load.capacity)} used${part}${remark}`;
  return { share: shown === null ? null : shown / load.capacity, bad, text };
}

function chosenRoutes() {
  const isPair = selection.src !== null && selection.dst !== null;
  const paths = chosen?.paths ?? [];
  // All the routes of a host would cover the map.
  return (isPair ? paths : paths.slice(0, MOST_DRAWN_ROUTES)).map((path, n) => ({
    switches: path.switches,
    links: path.switches.slice(0, -1).map((at, hop) => switches[at].loads.find(({ port }) => port === path.ports[hop]).link),
    bottlenecks: [],
    colour: routeColour(isPair ? n : 0),
  }));
}

// The names of the places that have a problem which is neither a warning nor work under way.
let troubled = { links: new Set(), switches: new Set() };

const switchTrouble = (n) =>
  (!state.switches[n].connected ? "Not connected." : troubled.switches.has(switches[n].name) && "It has a problem.");

const mapKeys = () => [
  troubled.links.size > 0 && swatch(OVER_COLOUR, "link with a problem"),
  switches.some((_, n) => switchTrouble(n)) && html("span", {}, html("i", { class: "ring troubled" }), "switch with a problem"),
  links.some((link) => link.loads.some((load) => !state.loads[load.index])) && html("span", {}, "dashed: not measured"),
];

const pathsPage = () =>
  `live/paths?${new URLSearchParams([["from", selection.src], ["to", selection.dst]].filter(([, n]) => n !== null).map(([key, n]) => [key, hosts[n].name]))}`;

function drawSelection() {
  if (pathsPage() !== askedFor) {
    [chosen, askedFor] = [null, pathsPage()];
    askForPaths().then(drawSelection, () => {}); // The next round tells of a failure.
  }
  drawMap();
  drawInspector(pairDetails, switchDetails, linkDetails);
  const column = (n) => (load) => ((state.loads[load.index]?.[n] ?? null) === null ? "-" : rate(state.loads[load.index][n], 3));
  drawBusiestLinks({ "all traffic": column(0), guaranteed: column(1) });
}

async function ask(page, patience = PATIENCE_MS) {
  // An address with a password in it cannot be the base of a request.
  const answer = await fetch(new URL(page, location.origin + location.pathname), { signal: AbortSignal.timeout(patience) });
  if ([401, 403].includes(answer.status)) throw new Error("it no longer takes this token");
  if (!answer.ok && answer.status !== 404) throw new Error(`it answers with HTTP ${answer.status}`);
  return answer.json();
}

async function askForPaths() {
  if (selection.src === null && selection.dst === null) return;
  const page = askedFor;
  const answer = await ask(page);
  if (page === askedFor && answer.version === data.version) chosen = answer;
}

function show(news) {
  state = { ...news, host_faults: new Map(news.host_faults) };
  const grave = state.problems.filter(({ severity }) => ["fault", "out_of_sync"].includes(severity));
  const named = (key) => new Set(grave.map(({ place }) => place[key]).filter(Boolean));
  troubled = { links: named("link"), switches: named("switch") };
  drawHeader();
  drawReload();
  drawProblems();
  drawContracts();
}

// The network and its state change together, since the one is indexed by the other.
async function round() {
  const news = await ask("live/state");
  if (news.version === data?.version) {
    await askForPaths();
    show(news);
    return drawSelection();
  }
  const network = await ask("live/network", PATIENCE_FOR_THE_MAP_MS);
  if (network.version !== news.version) return round();
  useNetwork(network);
  askedFor = "";
  byId("shown").hidden = false;
  fillHostMenus("any host");
  show(news);
  followAddress();
}

function showLost(error) {
  const why = { TimeoutError: "it does not answer", TypeError: "it cannot be reached", SyntaxError: "its answer makes no sense" };
  const since = heardAt ? ` What you see is from ${clock(heardAt)}.` : "";
  refill(byId("lost"), `Lost the controller: ${why[error.name] ?? error.message}.${since} This page keeps trying.`);
  showVerdict("plain", "unknown", "The state of the network is not known.");
}

async function keepAsking() {
  const began = Date.now();
  const error = await round().then(() => null, (failure) => failure);
  if (error) showLost(error);
  else heardAt = Date.now();
  byId("lost").hidden = !error;
  document.body.classList.toggle("is-lost", Boolean(error));
  // A controller that is slow to answer is asked less often.
  setTimeout(keepAsking, Math.min(Math.max(ASK_EVERY_MS, 2 * (Date.now() - began)), 3 * ASK_EVERY_MS));
}

fill(byId("load-source"), html("option", { value: "" }, "all traffic"), html("option", { value: "guaranteed" }, "guaranteed traffic"));
setUpSelection();
setUpMap();
addEventListener("resize", () => data && drawSelection());
keepAsking();
