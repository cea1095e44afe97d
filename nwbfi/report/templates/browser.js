// The unit browser: a table, a scatter plot and the array to pick from, and the unit's charts.

const COMPARISONS = {
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
  "!=": (a, b) => a !== b,
  "==": (a, b) => a === b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "=": (a, b) => a === b,
};
const TERM = /("[^"]+"|[^\s<>=!,]+)\s*(<=|>=|!=|==|<|>|=)\s*("[^"]*"|'[^']*'|[^\s,]+)|("[^"]+"|[^\s,]+)/g;
const unquoted = (text) => text.replace(/^(["'])(.*)\1$/, "$2");
const cellText = (value) => (typeof value === "number" ? brief(value) : (value ?? ""));
const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

function offer(select, names, chosen = 0) {
  select.replaceChildren(...names.map((name, at) => new Option(clipped(name, 70), at)));
  select.value = chosen;
}

class UnitBrowser {
  constructor(root) {
    this.root = root;
    const data = this.find(".data");
    const [head, ...lines] = data.textContent.split("\n");
    data.remove();
    Object.assign(this, JSON.parse(head), { lines, current: 0 });
    this.numbers = this.columns.filter((one) => one.numeric && new Set(one.values).size > 1);
    this.passing = this.ids.map(() => true);
    this.makeTable();
    this.makeChoices();
    this.listen();
    this.filter();
    this.redraw();
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  title(unit) {
    return /^unit/i.test(this.names[unit]) ? this.names[unit] : `Unit ${this.names[unit]}`;
  }

  makeTable() {
    const columns = [{ key: "unit", name: "Unit", values: this.names }];
    columns.push(...this.columns.filter((one) => one.values.some((value, at) => value !== this.names[at])));
    const header = add(this.find("thead"), "tr");
    for (const column of columns) {
      const cell = add(header, "th");
      cell.title = [withUnit(column), column.about].filter(Boolean).join(": ");
      add(cell, "button", "", withUnit(column));
      if (column.measured) add(cell, "small", "", column.key);
    }
    this.rows = this.ids.map((id, unit) => {
      const row = document.createElement("tr");
      row.dataset.unit = id;
      for (const { values, numeric } of columns) {
        const cell = add(row, "td", "", cellText(values[unit]));
        if (numeric) cell.dataset.n = values[unit] ?? NaN;
      }
      return row;
    });
    this.find("tbody").append(...this.rows);
    const example = this.numbers[0];
    const middle = example?.values.filter(Number.isFinite).sort((a, b) => a - b);
    const test = example ? `, or ${example.key} > ${+middle[middle.length >> 1].toPrecision(2)}` : "";
    this.find(".filter").placeholder = `Filter: a name${test}`;
  }

  makeChoices() {
    const names = this.numbers.map(withUnit);
    const telling = Math.max(0, this.numbers.findIndex((one) => one.centre));
    offer(this.find("select.y"), names, telling);
    const rate = this.numbers.findIndex((one) => one.key === "mean_rate");
    const other = [rate, 0, 1].find((at) => at >= 0 && at !== telling);
    offer(this.find("select.x"), [...names, "Order in the file"], Math.min(other, names.length));
    offer(this.find("select.colour"), names, telling);
    offer(this.find("select.view"), this.views.map((view) => view.name));
    this.offerGroupings();
    this.find(".scatter").hidden = !names.length;
    this.find(".array").hidden = !this.tiles;
    this.find("select.view").parentNode.hidden = this.views.length < 2;
    this.find(".raster").hidden = !this.views.length;
  }

  offerGroupings() {
    const groupings = this.views[this.find("select.view").value]?.groupings ?? [];
    offer(this.find("select.grouping"), groupings.map((one) => one.name || "nothing"));
  }

  listen() {
    this.root.addEventListener("click", ({ target }) => {
      const picked = target.closest("[data-unit]");
      if (picked) this.go(this.ids.indexOf(picked.dataset.unit), ".unit");
      if (target.closest(".previous")) this.step(-1);
      if (target.closest(".next")) this.step(1);
    });
    this.root.addEventListener("change", ({ target }) => {
      if (target.matches("select.view")) this.offerGroupings();
      if (target.matches("select")) this.redraw();
    });
    this.find(".filter").addEventListener("input", () => {
      this.filter();
      if (!this.passing[this.current]) this.step(1);
    });
    // A unit's id in any of its file's tables leads here.
    for (const header of this.root.parentNode.querySelectorAll("th[data-units]")) {
      const body = header.closest("table").tBodies[0];
      for (const row of body.rows) row.cells[header.cellIndex].className = "to-unit";
      body.onclick = ({ target }) => {
        const cell = target.closest(".to-unit") ?? target.closest("tr")?.querySelector(".to-unit");
        if (cell && getSelection().isCollapsed) this.open(cell.textContent);
      };
    }
  }

  // Returns a test of units for one term of the filter: a word, or a column's comparison.
  test([whole, name, sign, wanted, word], problems) {
    const lower = (value) => String(value).toLowerCase();
    const ids = { key: "unit_id", values: this.ids.map(Number), numeric: true };
    const column = name && [...this.columns, ids].find((one) => lower(one.key) === unquoted(name));
    if (column) {
      const value = column.numeric ? Number(unquoted(wanted)) : unquoted(wanted);
      if (Number.isNaN(value)) problems.push(`${column.key} holds numbers`);
      const own = (unit) => (column.numeric ? column.values[unit] : lower(column.values[unit]));
      return (unit) => column.values[unit] !== null && COMPARISONS[sign](own(unit), value);
    }
    if (name) problems.push(`there is no column ${name}`);
    const texts = [this.names, ...this.columns.filter((one) => !one.numeric).map((one) => one.values)];
    const part = unquoted(word ?? whole);
    if (/^\d+$/.test(part)) return (unit) => this.ids[unit] === part || this.names[unit].includes(part);
    return (unit) => texts.some((values) => lower(values[unit] ?? "").includes(part));
  }

  filter() {
    const problems = [];
    const terms = [...this.find(".filter").value.toLowerCase().matchAll(TERM)];
    const meant = terms.filter(([whole]) => !["and", "&", "unit"].includes(whole));
    const tests = meant.map((term) => this.test(term, problems));
    this.passing = this.ids.map((_, unit) => tests.every((test) => test(unit)));
    this.rows.forEach((row, unit) => (row.hidden = !this.passing[unit]));
    const count = this.passing.filter(Boolean).length;
    const why = problems.length && !count ? `: ${problems.join("; ")}` : "";
    this.find(".count").textContent = `${count} of ${this.ids.length} units${why}`;
    this.markPicked();
  }

  // Moves to the next unit that passes the filter, in the table's present order.
  step(direction) {
    const order = [...this.find("tbody").rows];
    const at = order.indexOf(this.rows[this.current]);
    for (let moved = 1; moved <= order.length; moved++) {
      const row = order.at((at + direction * moved) % order.length);
      if (!row.hidden) return this.go(this.rows.indexOf(row));
    }
  }

  // Shows a unit by its id or its label, even if the filter hides it.
  open(name) {
    const unit = [this.ids, this.names, this.labels].map((all) => all.indexOf(name)).find((at) => at >= 0);
    this.root.scrollIntoView();
    if (unit === undefined) {
      this.find(".count").textContent = `There is no unit ${name} here.`;
      return;
    }
    if (!this.passing[unit]) this.find(".filter").value = "";
    this.filter();
    this.go(unit, ".unit");
  }

  go(unit, reveal) {
    active = this;
    this.current = unit;
    this.markPicked();
    this.drawUnit();
    const address = new URLSearchParams({ unit: this.ids[unit] });
    if (browsers.length > 1) address.set("file", this.file);
    history.replaceState(null, "", `#${address}`);
    if (!reveal) return;
    this.root.focus({ preventScroll: true });
    const { top, bottom } = this.find(reveal).getBoundingClientRect();
    if (bottom < 200 || top > innerHeight - 200) this.find(reveal).scrollIntoView();
  }

  markPicked() {
    this.rows.forEach((row, unit) => (row.ariaSelected = unit === this.current ? "true" : null));
    const [list, row] = [this.find(".scroll"), this.rows[this.current]];
    const least = row.offsetTop + row.offsetHeight - list.clientHeight;
    list.scrollTop = Math.min(Math.max(list.scrollTop, least), row.offsetTop - this.find("thead").offsetHeight);
    for (const [unit, mark] of this.marks ?? []) {
      mark.classList.toggle("filtered", !this.passing[unit]);
      mark.classList.toggle("chosen", unit === this.current);
      if (unit === this.current) mark.parentNode.append(mark); // on top
    }
  }

  redraw() {
    this.marks = [];
    if (this.numbers.length) this.drawScatter();
    if (this.tiles) this.drawArray();
    this.markPicked();
    this.drawUnit();
  }

  addMark(layer, unit, tag, attributes) {
    const mark = shape(layer, tag, { ...attributes, "data-unit": this.ids[unit] });
    shape(mark, "title", {}, this.title(unit));
    this.marks.push([unit, mark]);
  }

  drawScatter() {
    const inFile = { name: "Order in the file", values: this.ids.map((_, unit) => unit + 1) };
    const [x, y] = ["x", "y"].map((axis) => this.numbers[this.find(`select.${axis}`).value] ?? inFile);
    const holder = this.find(".scatter .plot");
    holder.replaceChildren();
    const [xRange, yRange] = [x, y].map((column) => extent(column.values, 0.06));
    const { layer, sx, sy } = frame(holder, { height: 210, xRange, yRange, x: withUnit(x), y: withUnit(y) });
    const look = { r: this.ids.length > 300 ? 3 : 4.5, fill: BLUE, "fill-opacity": 0.6 };
    const known = [...this.ids.keys()].filter((unit) => x.values[unit] !== null && y.values[unit] !== null);
    for (const unit of known) {
      this.addMark(layer, unit, "circle", { cx: sx(x.values[unit]), cy: sy(y.values[unit]), ...look });
    }
    const absent = this.ids.length - known.length;
    if (absent) add(holder, "p", "key faint", `Units with no value, and so no point: ${absent}.`);
  }

  drawArray() {
    const holder = this.find(".array .plot");
    holder.replaceChildren();
    const placed = [...this.tiles.entries()].filter(([, tile]) => tile[0] !== null);
    const xRange = extent(placed.flatMap(([, [left, , width]]) => [left, left + width]), 0.02);
    const yRange = extent(placed.flatMap(([, [, bottom, , height]]) => [bottom, bottom + height]), 0.02);
    const labels = { x: "Array x (µm)", y: "Array y (µm)" };
    const { layer, sx, sy } = frame(holder, { height: 240, xRange, yRange, square: true, ...labels });
    const column = this.numbers[this.find("select.colour").value] ?? { values: [] };
    let [low, high] = extent(column.values);
    if (column.centre) {
      const reach = Math.max(high - column.centre, column.centre - low);
      [low, high] = [column.centre - reach, column.centre + reach];
    }
    const ramp = this.colours[column.centre ? "signed" : "ordered"];
    for (const [unit, [left, bottom, width, height]] of placed) {
      const value = column.values[unit];
      this.addMark(layer, unit, "rect", {
        x: sx(left),
        y: sy(bottom + height),
        width: Math.max(2, sx(left + width) - sx(left)),
        height: Math.max(2, sy(bottom) - sy(bottom + height)),
        fill: Number.isFinite(value) ? colourAt(ramp, (value - low) / (high - low)) : "#c8c8c8",
        stroke: "#0002",
      });
    }
    if (column.name) addRamp(holder, ramp, [low, high], column.unit);
  }

  drawUnit() {
    const unit = this.current;
    const { charts, rasters, leftOut } = JSON.parse(this.lines[unit]);
    this.find(".unit-name").textContent = this.title(unit);
    const facts = this.find(".unit-facts");
    facts.replaceChildren();
    const id = { name: "Id", values: this.ids };
    for (const { name, values, ends, unit: of = "" } of [id, ...this.columns]) {
      if (values[unit] === null || values[unit] === this.names[unit]) continue;
      const fact = add(facts, "span");
      add(fact, "span", "faint", `${name} `);
      const interval = ends?.every((end) => end[unit] !== null) && ends.map((end) => brief(end[unit]));
      fact.append(`${cellText(values[unit])} ${of}${interval ? ` [${interval.join(", ")}]` : ""}`);
    }
    for (const [reason, titles] of Object.entries(leftOut)) {
      add(facts, "span", "left-out", `Left out (${reason}) of: ${titles.join("; ")}.`);
    }

    const [holder, chosen] = [this.find(".raster .plot"), this.find("select.view").value];
    holder.replaceChildren();
    if (rasters[chosen]) {
      drawRaster(holder, this.views[chosen], rasters[chosen], this.find("select.grouping").value, this.colours);
    } else add(holder, "p", "faint", "This unit was not observed on these trials.");
    for (const card of this.root.querySelectorAll(".card:not(.raster)")) card.remove();
    for (const chart of charts) drawChart(add(this.find(".charts"), "div", "card"), chart, this.colours);
  }
}

const browsers = [...document.querySelectorAll(".browser")].map((root) => new UnitBrowser(root));
let active = browsers[0];

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const browser = browsers.find((one) => one.file === address.get("file")) ?? browsers[0];
  if (address.has("unit")) browser?.open(address.get("unit"));
}

// Left and right step through the browser in view. Up and down do once the focus is in it.
document.addEventListener("keydown", (event) => {
  const direction = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
  const sideways = event.key === "ArrowLeft" || event.key === "ArrowRight";
  const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
  if (!direction || modified || event.target.matches?.(sideways ? "input, select" : "select")) return;
  const inView = ({ root }) => {
    const { top, bottom } = root.getBoundingClientRect();
    return top < innerHeight && bottom > 0;
  };
  const focused = browsers.find((one) => one.root.contains(event.target) && inView(one));
  const browser = focused ?? (sideways ? (browsers.find(inView) ?? active) : null);
  if (!browser) return;
  event.preventDefault();
  browser.step(direction);
});

let pageWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== pageWidth) browsers.forEach((browser) => browser.redraw());
  pageWidth = innerWidth;
});
addEventListener("hashchange", followAddress);
addEventListener("load", () => {
  if (location.hash.startsWith("#unit=")) active?.root.scrollIntoView(); // figures have grown
});
followAddress();
