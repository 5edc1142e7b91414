// Allocation by source and destination, on a logarithmic colour scale.

const CHOSEN_COLOUR = "#5b2fc9";
const NO_PATH_COLOUR = "#8d949c";
const UNPLANNED_COLOUR = "#f3f5f8";
const NO_METER_COLOUR = "#d0213a";

// A few tiny allocations must not use up the colours, so the scale starts at the second percentile.
const totals = Float64Array.from(pairs.values(), (pair) => pair.allocation).filter((bps) => bps > 0).sort();
const [lowest, highest] = [totals[Math.floor(totals.length / 50)] ?? 0, totals.at(-1) ?? 0];
const heatOf = (bps) => (highest > lowest ? Math.log(Math.max(bps / lowest, 1)) / Math.log(highest / lowest) : 0.5);

// Only hosts that send, or receive, get a row, or a column: a plan may hold just a few pairs.
const [heatRows, heatColumns] = [0, 1].map((end) => {
  const seen = new Set([...data.paths, ...data.unreachable].map((entry) => entry[end]));
  return [...hosts.keys()].filter((host) => seen.has(host));
});
const heatGrid = { left: 0, top: 0, across: 1, down: 1 };

function pairAt(event) {
  const src = heatRows[Math.floor((event.offsetY - heatGrid.top) / heatGrid.down)];
  const dst = heatColumns[Math.floor((event.offsetX - heatGrid.left) / heatGrid.across)];
  return src === undefined || dst === undefined || src === dst ? null : [src, dst];
}

function drawHeatmap() {
  const canvas = byId("heatmap");
  const longest = Math.max(heatRows.length, heatColumns.length);
  const size = longest > 60 ? 10 : longest > 24 ? 11 : 12;
  const label = (host) => shortened(hostLabel(host), 22);
  const bold = fontOf(size, "bold");
  const margin = (list) => Math.ceil(extent([0, ...list.map((host) => textWidth(label(host), bold))])[1]) + 7;
  const left = margin(heatRows);
  const room = Math.floor(((canvas.parentNode.clientWidth - left - 4) / heatColumns.length) * 2) / 2;
  const across = Math.min(Math.max(room, heatColumns.length <= 160 ? 6 : 2), 64);
  const down = Math.max(Math.min(across, 900 / heatRows.length), heatRows.length <= 160 ? size + 1 : 2);
  const upright = margin(heatColumns) <= across + 4;
  // Narrow columns take their labels from above and below in turn.
  const staggered = across < size + 1;
  const top = upright ? size + 8 : margin(heatColumns);
  Object.assign(heatGrid, { left, top, across, down });

  const bottom = top + down * heatRows.length;
  const [width, height] = [left + across * heatColumns.length + 4, bottom + (staggered ? top : 2)];
  const density = longest > 500 ? 1 : Math.max(devicePixelRatio, 2);
  Object.assign(canvas, { width: width * density, height: height * density });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.textBaseline = "middle";
  drawCells(pen);

  const write = (host, chosen, x, y, angle, textAlign) => {
    pen.save();
    Object.assign(pen, { font: host === chosen ? bold : fontOf(size), textAlign });
    pen.fillStyle = host === chosen ? CHOSEN_COLOUR : "#3d4a58";
    pen.translate(x, y);
    pen.rotate(angle);
    pen.fillText(label(host), 0, 0);
    pen.restore();
  };
  // Where only some hosts get a label, the chosen one is among them.
  const [row, column] = [heatRows.indexOf(selection.src), heatColumns.indexOf(selection.dst)];
  heatRows.forEach((host, n) => {
    if ((n - row) % Math.ceil(size / down) === 0) write(host, selection.src, left - 5, top + (n + 0.5) * down, 0, "right");
  });
  const every = Math.ceil(size / across / 2);
  heatColumns.forEach((host, n) => {
    if ((n - column) % every) return;
    const below = staggered && ((n - column) / every) % 2;
    const turned = below ? [bottom + 4, -Math.PI / 2, "right"] : [top - 5, -Math.PI / 2, "left"];
    write(host, selection.dst, left + (n + 0.5) * across, ...(upright ? [top / 2, 0, "center"] : turned));
  });

  if (row >= 0 && column >= 0) {
    Object.assign(pen, { strokeStyle: CHOSEN_COLOUR, lineWidth: 2.5 });
    pen.strokeRect(left + column * across - 0.5, top + row * down - 0.5, across, down);
  }
}

function drawCells(pen) {
  const { left, top, across, down } = heatGrid;
  const smaller = Math.min(across, down);
  const gap = smaller >= 12 ? 1 : smaller >= 6 ? 0.5 : 0;
  const mark = Math.max(smaller / 4, 2);
  Object.assign(pen, { font: fontOf(smaller >= 44 ? 11.5 : 10), textAlign: "center" });
  heatRows.forEach((src, row) => heatColumns.forEach((dst, column) => {
    const [x, y] = [left + column * across, top + row * down];
    const pair = pairs.get(pairKey(src, dst));
    const blank = unreachable.has(pairKey(src, dst)) ? NO_PATH_COLOUR : UNPLANNED_COLOUR;
    pen.fillStyle = pair ? heatColour(heatOf(pair.allocation)) : blank;
    pen.fillRect(x, y, across - gap, down - gap);
    if (pair && !pair.metered) {
      pen.fillStyle = NO_METER_COLOUR;
      pen.fillRect(x, y, mark, mark);
    }
    if (pair && smaller >= 34) {
      const [number, unit] = rate(pair.allocation, 3).split(" ");
      pen.fillStyle = heatOf(pair.allocation) > 0.56 ? "white" : "#1c2733";
      pen.fillText(number, x + across / 2, y + down / 2 - 6);
      pen.fillText(unit, x + across / 2, y + down / 2 + 7);
    }
  }));
}

function setUpHeatmap() {
  filled(byId("heatmap"), {
    onclick: (event) => pairAt(event) && selectPair(...pairAt(event)),
    tip: (event) => {
      if (!event || !pairAt(event)) return null;
      const pair = pairs.get(pairKey(...pairAt(event)));
      return `${pairLabel(...pairAt(event))}\n${pair ? rate(pair.allocation) : "no guarantee here"}`;
    },
  }, []);
  fill(
    byId("heat-legend"),
    pairs.size > 0 && heatColour.legend(`${totals[0] < lowest ? "≤ " : ""}${rate(lowest, 3)}`, rate(highest, 3)),
    unreachable.size > 0 && swatch(NO_PATH_COLOUR, "no path"),
    [...pairs.values()].some((pair) => !pair.metered) && swatch(NO_METER_COLOUR, "too small for a meter"),
  );
}
