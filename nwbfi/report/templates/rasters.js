// A unit's raster or heat map over its PSTHs, from what views.py wrote.

const EVENT_COLOURS = ["#000000", "#e69f00", "#cc79a7"];
const DROPPED_SHARE = 0.25; // of the kept trials' height, at most

// Undoes packing.steps.
function positionsOf(text) {
  const positions = [];
  let position = 0;
  for (const step of bytesOf(text)) {
    position += step;
    if (step < 255) positions.push(position);
  }
  return positions;
}

// Gives each trial that is shown its top and height: group by group, and the dropped ones last.
function rowsOf(view, part, grouping) {
  const groups = [...grouping.labels, "left out"].map((label, code) => {
    return { label, colour: grouping.colours[code] ?? GREY, trials: [] };
  });
  view.order.forEach((rank, trial) => {
    if (rank < part.count) groups.at(grouping.codes[trial] ?? -1).trials.push(trial);
  });
  const dropped = groups.at(-1);
  const kept = part.count - dropped.trials.length;
  const rows = new Map();
  let top = 0;
  for (const group of groups) {
    const height = group === dropped ? Math.min(1, (DROPPED_SHARE * kept) / group.trials.length) : 1;
    group.top = top;
    for (const trial of group.trials) rows.set(trial, { top: (top += height) - height, height, group });
    group.bottom = top;
  }
  return { rows, groups: groups.filter((group) => group.trials.length), dropped, bottom: top || 1 };
}

function drawSpikes({ layer, box, sy }, view, part, rows) {
  const [paths, positions] = [new Map(), positionsOf(part.spikes)];
  const pixels = sy(1) - sy(0);
  for (const position of positions) {
    const { top, height, group } = rows.get(Math.floor(position / view.steps));
    const x = box.x + (((position % view.steps) + 0.5) / view.steps) * box.width;
    const length = Math.max(0.85 * height * pixels, positions.length < 4000 ? 2 : 0.8);
    if (!paths.has(group)) paths.set(group, []);
    paths.get(group).push(`M${x.toFixed(1)} ${sy(top).toFixed(1)}v${length.toFixed(1)}`);
  }
  const width = Math.min(1.2, Math.max(0.3, 110 / Math.sqrt(positions.length + 1)));
  for (const [{ colour }, ticks] of paths) {
    shape(layer, "path", { class: "spikes", d: ticks.join(""), stroke: colour, "stroke-width": width });
  }
}

function drawGaps({ layer, sx, sy }, view, part, rows) {
  const [ends, bins] = [positionsOf(view.gaps[part.gaps]), view.edges.length - 1];
  let d = "";
  for (let run = 0; run < ends.length; run += 2) {
    for (let at = ends[run]; at < ends[run + 1]; ) {
      const trial = Math.floor(at / bins);
      const stop = Math.min(ends[run + 1], (trial + 1) * bins);
      const [from, to] = [at, stop].map((bin) => sx(view.edges[bin - trial * bins]));
      const row = rows.get(trial);
      if (row) d += `M${from} ${sy(row.top)}H${to}V${sy(row.top + row.height)}H${from}z`;
      at = stop;
    }
  }
  shape(layer, "path", { d, fill: GREY, opacity: 0.25, "shape-rendering": "crispEdges" });
  return d !== "";
}

function drawHeat({ layer, box }, part, rows, ramp) {
  const values = bytesOf(part.bytes);
  const stored = new Map([...rows.keys()].sort((a, b) => a - b).map((trial, at) => [trial, at]));
  const canvas = Object.assign(document.createElement("canvas"), { width: part.columns, height: rows.size });
  const pen = canvas.getContext("2d");
  [...rows.keys()].forEach((trial, y) => {
    for (let x = 0; x < part.columns; x++) {
      const value = values[stored.get(trial) * part.columns + x];
      pen.fillStyle = value === MISSING ? "#ddd" : colourAt(ramp, value / (MISSING - 1));
      pen.fillRect(x, y, 1, 1);
    }
  });
  shape(layer, "image", { ...box, href: canvas.toDataURL(), preserveAspectRatio: "none" });
}

// Marks time zero, and the window that was analysed.
function drawTimes({ layer, box, sx }, view) {
  const upright = (time, look) => shape(layer, "path", { d: `M${sx(time)} ${box.y}v${box.height}`, ...look });
  upright(0, { stroke: "#444", "stroke-dasharray": "2 3" });
  for (const time of new Set(view.windows.flat())) upright(time, { stroke: "#009e73" });
}

function drawRaster(holder, view, part, choice, ramps) {
  const grouping = view.groupings[choice];
  const { rows, groups, dropped, bottom } = rowsOf(view, part, grouping);
  const xRange = [view.edges[0], view.edges.at(-1)];
  const yTicks = [];
  for (const group of groups.filter((one) => one.label)) {
    const middle = (group.top + group.bottom) / 2;
    const room = !yTicks.length || middle - yTicks.at(-1)[0] > bottom / 24;
    if (room) yTicks.push([middle, clipped(group.label, 11)]);
  }
  const left = Math.max(MARGIN.left, 26 + 6 * Math.max(0, ...yTicks.map(([, text]) => text.length)));
  const y = grouping.name ? `Trials by ${grouping.name}` : "Trials, in the table's order";
  const axes = frame(holder, { height: 270, xRange, yRange: [bottom, 0], y, yTicks, left });
  const heat = part.spikes === undefined;
  if (heat) drawHeat(axes, part, rows, ramps.heat);
  else drawSpikes(axes, view, part, rows);
  const gaps = !heat && drawGaps(axes, view, part, rows);
  for (const group of groups) {
    const d = `M${left - 2} ${axes.sy(group.top)}V${axes.sy(group.bottom)}`;
    shape(axes.svg, "path", { d, stroke: group.colour, "stroke-width": 4 });
  }
  view.events.forEach(({ times }, index) => {
    const y = times.map((_, trial) => (rows.has(trial) ? rows.get(trial).top + 0.5 : null));
    drawPoints(axes, { x: times, y, colour: EVENT_COLOURS[index] });
  });
  drawTimes(axes, view);

  const { mean, error } = part.psth[choice];
  const x = view.edges.slice(1).map((edge, at) => (edge + view.edges[at]) / 2);
  const lines = mean.map((y, code) => ({ x, y, error: error?.[code], colour: grouping.colours[code] }));
  const yRange = extent(lines.flatMap((line) => [...shifted(line, -1), ...shifted(line, 1)]), 0.05);
  if (!heat) yRange[0] = 0;
  const below = frame(holder, { height: 140, xRange, yRange, x: view.x, y: view.y, left });
  for (const line of lines) drawLine(below, line);
  drawTimes(below, view);

  const key = view.events.map(({ name }, index) => [name, EVENT_COLOURS[index]]);
  const windows = view.windows.map((ends) => ends.join(" to ")).join(", and ");
  if (windows) key.push([`analysed: ${windows} s`, "#009e73"]);
  if (gaps) key.push(["not observed", "#e2e2e2"]);
  addKey(holder, key);
  if (heat) addRamp(holder, ramps.heat, part.range, view.y);
  const words = [heat ? "A row for each trial" : "A tick for each spike"];
  words.push(`; beneath, the mean${grouping.name ? " of each group" : ""}${error ? " ± SE" : ""}.`);
  if (dropped.trials.length) words.push(` Grey trials were left out: ${clipped(view.why, 160)}.`);
  if (part.count < view.order.length) {
    words.push(` To keep the page small, a random ${part.count} of ${view.order.length} trials are drawn.`);
    words.push(" The means use them all, and nwbfi raster draws them all.");
  }
  add(holder, "p", "faint", words.join(""));
}
