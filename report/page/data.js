// The report's data, as page_data.py packs it, and how its numbers are written.

const data = JSON.parse(document.getElementById("data").textContent);
const { switches, hosts, links, loads, scenarios } = data;

const pairKey = (src, dst) => src * hosts.length + dst;
const unreachable = new Set(data.unreachable.map(([src, dst]) => pairKey(src, dst)));

const pairs = new Map();
for (const [src, dst, rank, dscp, allocation, meter, burst, hops, advice, bound] of data.paths) {
  const key = pairKey(src, dst);
  if (!pairs.has(key)) pairs.set(key, { src, dst, allocation: 0, metered: false, paths: [] });
  const pair = pairs.get(key);
  pair.allocation += allocation;
  pair.metered ||= meter > 0;
  pair.paths.push({ src, dst, rank, dscp, allocation, meter, burst, hops, advice, bound });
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

// Generated hosts are called h1, h2 and so on; then the switch has the name that people know.
function hostLabel(index) {
  const { name } = hosts[index];
  const place = switches[hosts[index].switch].name;
  return /^h\d+$/.test(name) && !/^s\d+$/.test(place) ? `${place} (${name})` : name;
}

const UNITS = [[1e12, "Tbps"], [1e9, "Gbps"], [1e6, "Mbps"], [1e3, "kbps"], [1, "bps"]];
const unitOf = (bps) => UNITS.find(([size]) => bps >= size) ?? UNITS.at(-1);

// Cut off, not rounded: a guarantee is never shown above its value.
function digits(value, count = 4) {
  if (!value) return "0";
  const [mantissa, exponent] = value.toExponential(12).split("e");
  return String(Number(`${mantissa.slice(0, Math.max(count, Number(exponent) + 1) + 1)}e${exponent}`));
}

function rate(bps, count = 4) {
  const [size, unit] = unitOf(bps);
  return `${digits(bps / size, count)} ${unit}`;
}

const whole = (number) => number.toLocaleString("en");
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const roundedUp = (value) => whole(Math.ceil(value * 10 - 1e-9) / 10);
const duration = (seconds) => (seconds < 1 ? `${roundedUp(seconds * 1000)} ms` : `${roundedUp(seconds)} s`);
const bytes = (size) => (size < 1e6 ? `${roundedUp(size / 1e3)} kB` : `${roundedUp(size / 1e6)} MB`);

function extent(values) {
  return values.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
}
