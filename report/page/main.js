// What is chosen, and the start of the page.

const selection = { src: null, dst: null, pair: null, switch: null, hint: "" };

function selectPair(src, dst, { reveal = false, hint = "" } = {}) {
  Object.assign(selection, { src, dst, hint, pair: pairs.get(pairKey(src, dst)), switch: null });
  byId("source").value = src;
  byId("destination").value = dst;
  drawTopology();
  drawHeatmap();
  drawInspector();
  if (!hint) revealInspector(reveal);
}

function selectSwitch(index) {
  selection.switch = index;
  drawTopology();
  drawInspector();
  revealInspector(false);
}

// On a wide screen the panel follows the drawings; on a narrow one it lies below them.
function revealInspector(always) {
  const panel = byId("inspector");
  panel.scrollTop = 0;
  if (always || getComputedStyle(panel).position === "static") panel.scrollIntoView({ block: "nearest" });
}

function drawAll() {
  drawScenarios();
  drawTopology();
  drawHeatmap();
}

document.querySelector("main").classList.toggle("small", Math.max(switches.length, hosts.length) <= 20);
setUpTopology();
setUpHeatmap();
drawBusiestLinks();
if (pairs.size) {
  const weakest = [...pairs.values()].reduce((a, b) => (b.allocation < a.allocation ? b : a));
  selectPair(weakest.src, weakest.dst, { hint: "The pair with the smallest allocation." });
} else {
  drawInspector();
}
drawAll();
addEventListener("resize", drawAll);
