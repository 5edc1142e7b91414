// Elements, colours and the tooltip. Names enter the page as text nodes only, never as markup.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (name === "tip") tips.set(node, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(byId("topology").namespaceURI, tag), attributes, children);

// The focus stays on the element with the same `data-key`, or else on `node`, so that Tab goes on from there.
function fill(node, ...children) {
  const focused = node !== document.activeElement && node.contains(document.activeElement) && document.activeElement;
  const scrolled = [...node.querySelectorAll(".scroll")].map((part) => [part.scrollLeft, part.scrollTop]);
  node.replaceChildren();
  filled(node, {}, children);
  node.querySelectorAll(".scroll").forEach((part, n) => scrolled[n]?.some(Boolean) && part.scrollTo(...scrolled[n]));
  if (!focused) return;
  const same = [...node.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === focused.dataset.key);
  if (!same) node.tabIndex = -1;
  (same ?? node).focus({ preventScroll: true });
}

// As `fill`, but if nothing has changed, marked text and a click under way are left alone.
function refill(node, ...children) {
  const fresh = filled(node.cloneNode(), {}, children);
  if (!fresh.isEqualNode(node)) fill(node, [...fresh.childNodes]);
}

// `key` tells it from all that does something else.
const textButton = (key, onclick, ...children) => html("button", { class: "link", "data-key": key, onclick }, children);
const hint = (...children) => html("p", { class: "hint" }, children);
const scrolling = (...children) => html("div", { class: "scroll" }, children);

const tableHead = (names) => html("thead", {}, html("tr", {}, names.map((name) => html("th", {}, name))));

// A row whose name is a button is that button all over.
function namedTable(headers, rows) {
  const pressKey = ({ target, currentTarget }) => target.closest("button") ?? currentTarget.querySelector("th button")?.click();
  const body = rows.map(([name, ...cells]) =>
    html("tr", { onclick: pressKey }, html("th", {}, name), cells.map((cell) => html("td", {}, cell))));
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
const DOWN_COLOUR = "#d0213a";
// For the paths of a pair. None is among the colours of a load.
const ROUTE_COLOURS = ["#5b2fc9", "#0b8a3d", "#1c2733", "#8c5a2b", "#c77dff", "#8fbf00", "#0033a0", "#7d8791"];
const routeColour = (n) => ROUTE_COLOURS[n % ROUTE_COLOURS.length];
// The golden angle keeps each hue far from those before it.
const domainColour = (n) => `hsl(${(n * 137.5 + 20) % 360} 70% ${n % 3 ? 72 : 58}%)`;

const swatch = (background, text) => html("span", {}, html("i", { style: { background } }), text);

const ruler = document.createElement("canvas").getContext("2d");
const fontOf = (size, weight = "") => `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;

function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text).width;
}

const shortened = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text);

// Two names that are written from right to left would change places, without a left-to-right mark between them.
const fromTo = (from, to) => `${from}${/[\u0590-\u08ff]/.test(from) ? "\u200e" : ""} → ${to}`;

// From an element to the function that gives its tooltip, for a pointer event or for none.
const tips = new WeakMap();

function showTip(text, x, y) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !text;
  if (!text) return;
  tooltip.textContent = text;
  tooltip.style.left = "0";
  tooltip.style.left = `${Math.max(Math.min(x + 14, innerWidth - tooltip.offsetWidth - 20), 4)}px`;
  tooltip.style.top = `${Math.min(y + 16, innerHeight - tooltip.offsetHeight - 4)}px`;
}

function showTipOfFocus() {
  const node = document.activeElement;
  const { right, bottom } = node.getBoundingClientRect();
  showTip(node.matches(":focus-visible") && bottom > 0 && bottom < innerHeight && tips.get(node)?.(), right - 8, bottom - 8);
}

for (const kind of ["pointermove", "pointerdown"]) {
  document.addEventListener(kind, (event) => showTip(tips.get(event.target)?.(event), event.clientX, event.clientY));
}
for (const kind of ["focusin", "scroll"]) document.addEventListener(kind, showTipOfFocus);
document.addEventListener("keydown", ({ key }) => key === "Escape" && showTip(null));
