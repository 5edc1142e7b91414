// The report's data, as page_data.py packs it.

useNetwork(JSON.parse(byId("data").textContent));
const { scenarios } = data;
const NO_BOUND = data.domains.length > 1 ? "No delay bound: those end at a border" : "No delay bound was found";

const pairKey = (src, dst) => src * hosts.length + dst;
const unreachable = new Set(data.unreachable.map(([src, dst]) => pairKey(src, dst)));

const chosenPair = () =>
  (selection.src === null || selection.dst === null ? undefined : pairs.get(pairKey(selection.src, selection.dst)));
const chosenScenario = () => scenarios.find(({ name }) => name === selection.load);

const pairs = new Map();
for (const [src, dst, rank, dscp, allocation, meter, burst, hops, advice, bound, lane] of data.paths) {
  const key = pairKey(src, dst);
  if (!pairs.has(key)) pairs.set(key, { src, dst, allocation: 0, metered: false, paths: [] });
  const pair = pairs.get(key);
  pair.allocation += allocation;
  pair.metered ||= meter > 0;
  pair.paths.push({ src, dst, rank, dscp, allocation, meter, burst, hops, advice, bound, lane });
}

for (const scenario of scenarios) {
  scenario.results = scenario.results.map(
    ([src, dst, rank, compliant, affected, sent, received, allocation, offered, delivered, delay, bound]) =>
      ({ src, dst, rank, compliant, affected, sent, lost: sent - received, allocation, offered, delivered, delay, bound }),
  );
}

function kindOf({ compliant, affected, lost }) {
  if (!compliant) return "rogue";
  return affected ? "affected" : lost > 0 ? "lost" : "kept";
}

function stepsOf(path) {
  let here = hosts[path.src].switch;
  return path.hops.map(([row, column, running, limit, bottleneck]) => {
    const at = here;
    const [incoming, outgoing] = [switches[at].ports[row], switches[at].ports[column]];
    if (outgoing.link !== null) here = links[outgoing.link].ends.find((end) => end !== at);
    return { at, row, column, incoming, outgoing, running, limit, bottleneck };
  });
}

function stepsOfPair(pair) {
  return pair ? pair.paths.flatMap(stepsOf) : [];
}
