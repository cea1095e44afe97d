// Small SVG charts. Whatever comes from a file is set as text, never as markup.

const BLUE = "#0072b2";
const GREY = "#8a8a8a";
const MARGIN = { left: 52, right: 16, top: 6, bottom: 36 };
const MISSING = 255; // in an image's bytes

function add(parent, tag, className = "", text = "") {
  const node = parent.appendChild(document.createElement(tag));
  if (className) node.className = className;
  node.textContent = text;
  return node;
}

function shape(parent, tag, attributes = {}, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const brief = (value) => (Number.isInteger(value) ? String(value) : String(+value.toPrecision(3)));
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

// The least and the greatest of some numbers, with a share of their range on either side.
function extent(values, margin = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const room = high > low ? margin * (high - low) : 0.1 * Math.abs(low) || 1;
  return [low - room, high + room];
}

// Round values between two ends, each with its text.
function ticksIn([low, high], count) {
  const least = Math.abs(high - low) / count;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(Math.min(low, high) / step - 1e-9);
  const values = Array.from({ length: count + 1 }, (_, index) => (first + index) * step);
  const inside = values.filter((value) => value <= Math.max(low, high) + 1e-9 * step);
  return inside.map((value) => [value, String(+value.toPrecision(10))]);
}

// Draws axes in a holder, and returns the scales from data to pixels, with a layer to draw on.
function frame(holder, { height, xRange, yRange, x, y, xTicks, yTicks, left, square }) {
  const [x0, y1] = [left ?? MARGIN.left, MARGIN.top];
  let x1 = Math.max(holder.clientWidth, 240) - MARGIN.right;
  let y0 = height - (x ? MARGIN.bottom : 6);
  if (square) {
    const shapeOf = Math.abs((yRange[1] - yRange[0]) / (xRange[1] - xRange[0]));
    const across = Math.max(60, Math.min(x1 - x0, (y0 - y1) / shapeOf));
    const down = Math.max(60, Math.min(y0 - y1, across * shapeOf));
    [x1, y0, height] = [x0 + across, y1 + down, height - (y0 - y1) + down];
  }
  const width = Math.max(x1 + MARGIN.right, 240);
  const svg = shape(holder, "svg", { width, height, viewBox: `0 0 ${width} ${height}` });
  svg.setAttribute("aria-label", [y, x].filter(Boolean).join(" against "));
  const scale = ([a, b], from, to) => (value) => from + ((value - a) / (b - a)) * (to - from);
  const [sx, sy] = [scale(xRange, x0, x1), scale(yRange, y0, y1)];
  const box = { x: x0, y: y1, width: x1 - x0, height: y0 - y1 };
  const layer = shape(svg, "svg", { ...box, viewBox: Object.values(box).join(" ") }); // clips
  let path = `M${x0} ${y1}V${y0}H${x1}`;
  const middle = { "text-anchor": "middle" };
  for (const [value, text] of xTicks ?? ticksIn(xRange, Math.max(2, Math.floor(box.width / 45)))) {
    path += `M${sx(value)} ${y0}v4`;
    if (x) shape(svg, "text", { x: sx(value), y: y0 + 15, ...middle }, text);
  }
  for (const [value, text, fill = "#000"] of yTicks ?? ticksIn(yRange, 5)) {
    path += `M${x0} ${sy(value)}h-4`;
    shape(svg, "text", { x: x0 - 6, y: sy(value) + 4, "text-anchor": "end", fill }, text);
  }
  shape(svg, "path", { d: path, fill: "none", stroke: "#444" });
  if (x) shape(svg, "text", { x: Math.max((x0 + x1) / 2, 110), y: height - 5, ...middle }, clipped(x, 48));
  const turned = `translate(10 ${Math.max((y0 + y1) / 2, 50)}) rotate(-90)`;
  if (y) shape(svg, "text", { transform: turned, ...middle }, clipped(y, Math.floor(height / 6)));
  return { svg, layer, box, sx, sy };
}

// A path through points, broken where one is missing.
function through({ sx, sy }, xs, ys) {
  const step = (y, at) => {
    if (y === null || xs[at] === null) return "";
    const joined = at > 0 && ys[at - 1] !== null && xs[at - 1] !== null;
    return `${joined ? "L" : "M"}${sx(xs[at]).toFixed(1)} ${sy(y).toFixed(1)}`;
  };
  return ys.map(step).join("");
}

const shifted = ({ y, error }, sign) =>
  y.map((value, at) => (value === null ? null : value + sign * (error?.[at] ?? 0)));

function drawLine(axes, mark) {
  const stroke = mark.colour ?? BLUE;
  if (mark.error) {
    const known = (_, at) => mark.y[at] !== null;
    const [xs, low, high] = [mark.x, shifted(mark, -1), shifted(mark, 1)].map((v) => v.filter(known));
    const d = through(axes, [...xs, ...[...xs].reverse()], [...low, ...high.reverse()]);
    shape(axes.layer, "path", { d, fill: stroke, opacity: 0.2 });
  }
  const d = through(axes, mark.x, mark.y);
  shape(axes.layer, "path", { d, fill: "none", stroke, "stroke-width": 1.5 });
}

function drawPoints({ layer, sx, sy }, mark) {
  const [stroke, low, high] = [mark.colour ?? BLUE, shifted(mark, -1), shifted(mark, 1)];
  let [dots, bars] = ["", ""];
  mark.y.forEach((y, at) => {
    if (y === null || mark.x[at] === null) return;
    dots += `M${sx(mark.x[at])} ${sy(y)}h0`;
    bars += `M${sx(mark.x[at])} ${sy(low[at])}V${sy(high[at])}`;
  });
  const size = mark.y.length > 50 ? 3 : 6;
  shape(layer, "path", { d: bars, stroke });
  shape(layer, "path", { d: dots, stroke, "stroke-width": size, "stroke-linecap": "round" });
}

function drawSteps({ layer, sx, sy }, { x, y, colour }) {
  const top = y.map((count, at) => `V${sy(count)}H${sx(x[at + 1])}`).join("");
  const d = `M${sx(x[0])} ${sy(0)}${top}V${sy(0)}`;
  shape(layer, "path", { d, fill: colour, "fill-opacity": 0.25, stroke: colour });
}

const colourAt = (ramp, share) => ramp[Math.round(share * (ramp.length - 1))];

// The edges of cells around their centres.
function edgesAround(centres) {
  if (centres.length === 1) return [centres[0] - 0.5, centres[0] + 0.5];
  const inner = centres.slice(1).map((value, at) => (value + centres[at]) / 2);
  return [2 * centres[0] - inner[0], ...inner, 2 * centres.at(-1) - inner.at(-1)];
}

function drawMap({ layer, sx, sy }, mark, ramps) {
  const [xs, ys, paths] = [edgesAround(mark.x).map(sx), edgesAround(mark.y).map(sy), new Map()];
  bytesOf(mark.bytes).forEach((value, at) => {
    if (value === MISSING) return;
    const [row, column] = [Math.floor(at / mark.columns), at % mark.columns];
    const fill = colourAt(ramps[mark.colours], value / (MISSING - 1));
    const cell = `M${xs[column]} ${ys[row]}H${xs[column + 1]}V${ys[row + 1]}H${xs[column]}z`;
    paths.set(fill, (paths.get(fill) ?? "") + cell);
  });
  for (const [fill, d] of paths) shape(layer, "path", { d, fill, "shape-rendering": "crispEdges" });
}

// Names colours beneath a chart, where they cover no data.
function addKey(holder, entries) {
  const key = add(holder, "p", "key");
  for (const [name, colour] of entries) {
    const entry = add(key, "span");
    add(entry, "i").style.background = colour;
    entry.append(name);
  }
}

function addRamp(holder, ramp, [low, high], unit) {
  const key = add(holder, "p", "key", brief(low));
  add(key, "i", "ramp").style.background = `linear-gradient(to right, ${ramp})`;
  key.append(`${brief(high)} ${unit ?? ""}`);
}

const MARKS = {
  line: drawLine,
  points: drawPoints,
  steps: drawSteps,
  map: drawMap,
  both(axes, mark) {
    drawLine(axes, { ...mark, error: null });
    drawPoints(axes, mark);
  },
};

// Draws one of a unit's charts, as cards.py describes it.
function drawChart(card, chart, ramps) {
  const { marks } = chart;
  const map = marks.find((mark) => mark.kind === "map");
  const heights = marks.flatMap((mark) => [...shifted(mark, -1), ...shifted(mark, 1)]);
  const options = { height: 190, x: chart.x, y: chart.y, yRange: extent(heights, 0.06) };
  options.xRange = extent(marks.flatMap((mark) => mark.x), 0.04);
  if (chart.fromZero || marks[0].kind === "steps") options.yRange[0] = 0;
  if (map) {
    [options.xRange, options.yRange] = [map.x, map.y].map((own) => extent(edgesAround(own)));
    options.square = true;
  }
  if (chart.ticks) {
    const every = Math.ceil(chart.ticks.length / 8);
    const room = Math.floor((42 * every) / chart.ticks.length);
    const all = chart.ticks.map((text, at) => [at, clipped(text, room)]);
    options.xTicks = all.filter(([at]) => at % every === 0);
    options.xRange = [-0.5, chart.ticks.length - 0.5];
  }
  add(card, "p", "card-title", chart.title);
  const axes = frame(card, options);
  for (const mark of marks) MARKS[mark.kind](axes, mark, ramps);
  const named = marks.filter((mark) => mark.name);
  if (named.length) addKey(card, named.map((mark) => [mark.name, mark.colour]));
  if (map) addRamp(card, ramps[map.colours], map.range, chart.scale);
  if (chart.note) add(card, "p", "faint", chart.note);
}
