// Elements, colours and the tooltip. Names enter the page as text nodes only, never as markup.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (name === "tip") tips.set(node, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(byId("topology").namespaceURI, tag), attributes, children);

function fill(node, ...children) {
  node.replaceChildren();
  filled(node, {}, children);
}

const tableHead = (names) => html("thead", {}, html("tr", {}, names.map((name) => html("th", {}, name))));

function namedTable(headers, rows) {
  const body = rows.map(([name, ...cells]) =>
    html("tr", {}, html("th", {}, name), cells.map((cell) => html("td", {}, cell))));
  return html("table", { class: "named" }, tableHead(headers), html("tbody", {}, body));
}

function ramp(...stops) {
  const colour = (share) => {
    const at = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
    const n = Math.min(Math.floor(at), stops.length - 2);
    return `rgb(${stops[n].map((part, i) => Math.round(part + (stops[n + 1][i] - part) * (at - n)))})`;
  };
  colour.legend = (low, high) => {
    const background = `linear-gradient(90deg, ${stops.map((stop) => `rgb(${stop})`)})`;
    return html("span", {}, low, html("i", { class: "ramp", style: { background } }), high);
  };
  return colour;
}

const loadColour = ramp([190, 208, 224], [74, 163, 196], [232, 196, 66], [232, 124, 40], [165, 30, 40]);
const heatColour = ramp([247, 250, 205], [178, 226, 182], [72, 184, 194], [36, 110, 176], [22, 38, 104]);
const OVER_COLOUR = "#ff00a8";
// The golden angle keeps each hue far from those before it.
const domainColour = (n) => `hsl(${(n * 137.5 + 20) % 360} 70% ${n % 3 ? 72 : 58}%)`;

const NO_BOUND = data.domains.length > 1 ? "No delay bound: those end at a border" : "No delay bound was found";

const swatch = (background, text) => html("span", {}, html("i", { style: { background } }), text);

const ruler = document.createElement("canvas").getContext("2d");
const fontOf = (size, weight = "") => `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;

function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text).width;
}

const shortened = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

// From an element to the function that gives its tooltip for a pointer event.
const tips = new WeakMap();

document.addEventListener("pointermove", (event) => {
  const tooltip = byId("tooltip");
  const text = tips.get(event.target)?.(event);
  tooltip.hidden = !text;
  if (!text) return;
  tooltip.textContent = text;
  tooltip.style.left = "0";
  tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20)}px`;
  tooltip.style.top = `${Math.min(event.clientY + 16, innerHeight - tooltip.offsetHeight - 4)}px`;
});
document.addEventListener("scroll", () => (byId("tooltip").hidden = true));
