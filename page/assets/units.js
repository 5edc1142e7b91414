// How numbers are written.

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
