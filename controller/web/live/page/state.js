// The controller's state in words: the verdict, the problems, the contracts and a reload.

const STEPS = ["Lower the meters", "Mark with both policies", "Admit the new policy", "Mark with the new one alone", "Raise the meters"];

let state;

const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const indexOf = (list, name) => list.findIndex((each) => each.name === name);

function clock(time) {
  const when = new Date(time);
  return when.toDateString() === new Date().toDateString() ? when.toLocaleTimeString("en-GB") : when.toLocaleString("en-GB");
}

function verdict() {
  const has = (...severities) => state.problems.some(({ severity }) => severities.includes(severity));
  if (has("fault")) return ["fail", "problem", "Traffic is lost, or lacks its guarantee."];
  if (has("out_of_sync")) return ["fail", "problem", "The network is not as its file says."];
  if (!state.healthy) return ["plan", "changing", "The controller is bringing the switches in line."];
  if (!state.meters) return ["inconclusive", "no meters", "The controller runs without meters, so nothing is guaranteed."];
  if (has("warning")) return ["inconclusive", "warning", "Every switch is in sync, but something needs a look."];
  return ["pass", "healthy", "Every switch is in sync, and no problem is known."];
}

function showVerdict(kind, word, sentence) {
  document.title = `gmanet: ${word}`;
  refill(byId("verdict"), html("span", { class: `badge ${kind}` }, word), " ", html("span", {}, sentence));
}

function drawHeader() {
  showVerdict(...verdict());
  const role = state.role === "alone" ? "" : `, ${state.role}`;
  refill(byId("title"), `live from ${location.host}${role}, configuration ${state.config_hash.slice(0, 12)}`);
  const drained = [...switches, ...links].filter((each) => each.drained).length;
  const fact = (list, key, words) =>
    list.length > 0 && html("li", {}, html("b", {}, `${whole(list.filter((each) => each[key]).length)} of ${whole(list.length)}`), ` ${words}`);
  refill(
    byId("facts"),
    fact(state.switches, "connected", "switches connected"),
    fact(state.switches, "in_sync", "in sync"),
    fact(state.links, "up", "links up"),
    drained > 0 && html("li", {}, html("b", {}, whole(drained)), " drained"),
    fact(state.contracts, "holds", "contracts hold"),
    html("li", {}, html("b", {}, whole(state.reload.succeeded)), state.reload.succeeded === 1 ? " reload" : " reloads"),
  );
}

// What shows a problem's place, if it has one that the page knows. It holds until the next reload.
function goTo(place) {
  const [src, dst] = [place.src ?? place.host, place.dst].map((name) => indexOf(hosts, name));
  const [link, at] = [indexOf(state.links, place.link), indexOf(switches, place.switch)];
  if (link >= 0) return () => selectLink(links[link].loads[0].index);
  if (src >= 0) return () => selectPair(src, dst < 0 ? null : dst);
  return at >= 0 && (() => selectSwitch(at));
}

function drawProblems() {
  const items = state.problems.map(({ kind, severity, place, text, since }) =>
    html(
      "li",
      { class: severity },
      text,
      " ",
      html("span", { class: "aside" }, `since ${clock(since)} `, goTo(place) && textButton(kind + JSON.stringify(place), () => goTo(place)(), "show")),
    ));
  const more = state.problem_count - items.length;
  refill(
    byId("problems"),
    html("h2", {}, "Problems ", html("span", { class: "aside" }, items.length ? whole(state.problem_count) : "none")),
    items.length > 0 && html("ul", { class: "scroll" }, items),
    more > 0 && hint(`/status has the other ${whole(more)}.`),
  );
}

function drawContracts() {
  byId("contracts").hidden = !state.contracts.length;
  const fates = ["delivered", "dropped", "unmarked"];
  const terms = ({ lane, delay_s, protect }) =>
    [lane, delay_s && `within ${duration(delay_s)}`, protect && "protected"].filter(Boolean).join(", ");
  const rows = [...state.contracts].sort((a, b) => a.holds - b.holds).map((each) => [
    [pairButton(indexOf(hosts, each.src), indexOf(hosts, each.dst)), html("span", { class: "aside" }, terms(each))],
    html("span", { class: each.holds ? "good" : "bad" }, each.holds ? "holds" : "broken"),
    rate(each.rate_bps),
    rate(each.metered_bps),
    ...fates.map((fate) => (each.counters ? whole(each.counters[fate].frames) : "-")),
  ]);
  refill(
    byId("contracts"),
    html("h2", {}, "Contracts"),
    scrolling(namedTable(["pair", "state", "requires", "gets", ...fates], rows)),
    hint("The last three count its frames that arrived and that were above the rate, and its pair's frames with no mark."),
  );
}

function drawReload() {
  const change = state.policy_change;
  byId("reload").hidden = !change;
  if (!change) return;
  const steps = STEPS.map((words, n) =>
    html("li", { class: n + 1 < change.step ? "done" : "", "aria-current": n + 1 === change.step && "step" }, words));
  const more = change.waits_for.length - 8;
  refill(
    byId("reload"),
    html("h2", {}, `A change of policy is at step ${change.step} of ${STEPS.length}`),
    html("ol", {}, steps),
    change.waits_for.length > 0 && hint(`It waits for ${change.waits_for.slice(0, 8).join(", ")}${more > 0 ? ` and ${whole(more)} more` : ""}.`),
  );
}

function switchDetails(n) {
  const { connected, address, flows, meters } = state.switches[n];
  const rules = flows === null ? "" : `, with ${counted(flows, "flow")} and ${counted(meters, "meter")}`;
  const own = [...hosts.keys()].filter((host) => hosts[host].switch === n);
  return [
    html("h2", {}, `Switch ${switches[n].name}`),
    html("p", { class: connected ? "" : "bad" }, connected ? `Connected from ${address}${rules}.` : "Not connected. It keeps the rules that it has."),
    problemsAt((place) => place.switch === switches[n].name),
    own.length > 0 && html("p", {}, "Hosts: ", own.map((host, i) => [i > 0 && ", ", pairButton(host, null, hosts[host].name)])),
  ];
}

const problemsAt = (isHere) => state.problems.filter(({ place }) => isHere(place)).map(({ text }) => html("p", { class: "advice" }, text));
const linkDetails = ({ link }) => link !== null && problemsAt((place) => place.link === state.links[link].name);
