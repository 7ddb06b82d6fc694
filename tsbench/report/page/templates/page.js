"use strict";
const SHOWN = 15;

// Calls sort(column, sign) when a heading is clicked: ascending first, then descending.
function onSort(table, sort) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.querySelector("button")?.addEventListener("click", () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      sort(column, ascending ? 1 : -1);
    });
  });
}

// Missing values go last in either direction.
const collator = new Intl.Collator("en", { numeric: true });
function compare(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

function valueOf(cell) {
  if ("value" in cell.dataset) return Number(cell.dataset.value);
  return cell.classList.contains("number") ? null : cell.textContent;
}

for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0];
  onSort(table, (column, sign) => {
    const key = (row) => valueOf(row.cells[column]);
    body.append(...[...body.rows].sort((a, b) => compare(key(a), key(b), sign)));
  });
}

for (const finder of document.querySelectorAll(".finder")) {
  const rows = JSON.parse(finder.querySelector("script").textContent);
  const [table, input] = [finder.querySelector("table"), finder.querySelector("input")];
  const draw = () => {
    const wanted = input.value.trim().toLowerCase();
    const found = rows.filter((row) => row[0].toLowerCase().includes(wanted));
    table.tBodies[0].replaceChildren();
    for (const row of found.slice(0, SHOWN)) {
      const line = table.tBodies[0].insertRow();
      const best = Math.min(...row.slice(1).filter((value) => value !== null));
      row.forEach((value, column) => {
        const cell = line.insertCell();
        cell.className = column ? "number" : "name";
        cell.classList.toggle("main", value === best);
        cell.textContent = column ? number(value) : value;
      });
    }
    finder.querySelector("[role=status]").textContent =
      `Showing ${Math.min(SHOWN, found.length)} of ${found.length.toLocaleString("en")} series.`;
  };
  input.addEventListener("input", draw);
  onSort(table, (column, sign) => {
    rows.sort((a, b) => compare(a[column], b[column], sign));
    draw();
  });
  draw();
}

function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) return value.toExponential(3);
  return value.toLocaleString("en", { minimumSignificantDigits: 4, maximumSignificantDigits: 4 });
}

// Paper cannot be clicked, so everything folded away is printed.
addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll("details:not([open])");
  closed.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), {
    once: true,
  });
});
