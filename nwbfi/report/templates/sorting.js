"use strict";

// A click on a column's name sorts its table. Missing numbers stay last in both directions.
document.addEventListener("click", (event) => {
  const header = event.target.closest("table.sortable th");
  if (!header) return;
  const sign = header.ariaSort === "ascending" ? -1 : 1;
  for (const other of header.parentNode.children) other.ariaSort = null;
  header.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = header.closest("table").tBodies[0];
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (a.dataset.n === undefined) {
      return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
    }
    const [x, y] = [Number(a.dataset.n), Number(b.dataset.n)];
    return isNaN(x) - isNaN(y) || sign * ((x > y) - (x < y));
  };
  body.append(...[...body.rows].sort(compare));
});
