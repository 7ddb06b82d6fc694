"use strict";
// What every page does: sorting, downloads and printing. Users' text is only ever set as text.
document.documentElement.classList.add("js");
const $ = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function make(tag, attributes = {}, ...children) {
  const node = ["svg", "path"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) node.setAttribute(name, value);
  }
  for (const child of children.flat()) node.append(child);
  return node;
}

// Missing values go last in either direction.
const collator = new Intl.Collator("en", { numeric: true });
const isMissing = (value) => value === null || Number.isNaN(value);
function compare(a, b, sign) {
  if (isMissing(a) || isMissing(b)) return isMissing(a) - isMissing(b);
  return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

function textOf(cell) {
  const copy = cell.cloneNode(true);
  all(".off", copy).forEach((hidden) => hidden.remove());
  all("br", copy).forEach((gap) => gap.replaceWith(" "));
  return copy.textContent.replaceAll("\u00a0", " ");
}

function valueOf(cell) {
  if ("value" in cell.dataset) return Number(cell.dataset.value);
  return cell.textContent === "–" ? null : textOf(cell);
}

function makeSortable(table) {
  const [headings, body] = [[...table.tHead.rows[0].cells], table.tBodies[0]];
  headings.forEach((heading, column) => {
    heading.querySelector("button")?.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const key = (row) => valueOf(row.cells[column]);
      body.append(...[...body.rows].sort((a, b) => compare(key(a), key(b), sign)));
    });
  });
}

// An apostrophe goes before whatever a spreadsheet would run as a formula.
function csvField(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? String(value) : "";
  const isFormula = /^(\s*[=+\-@]|[\t\r])/.test(value) && !/^-\d+(\.\d+)?$/.test(value);
  return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function download(name, rows) {
  const text = rows.map((row) => row.map(csvField).join(",")).join("\r\n");
  const url = URL.createObjectURL(new Blob(["\ufeff", text, "\r\n"], { type: "text/csv" }));
  make("a", { href: url, download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}

function downloadButton(name, rows, text = "Download as CSV") {
  const button = make("button", { class: "link" }, text);
  button.addEventListener("click", () => download(name, rows()));
  return button;
}

function shownRows(table) {
  const isShown = (node) => !node.classList.contains("off") && !node.classList.contains("bar");
  return [...table.rows].filter(isShown).map((row) => [...row.cells].filter(isShown).map(valueOf));
}

for (const table of all("table")) {
  if (table.classList.contains("sortable")) makeSortable(table);
  const button = downloadButton(table.closest("section").id, () => shownRows(table), "CSV");
  button.setAttribute("aria-label", "Download this table as CSV");
  const [scroller, holder] = [table.parentNode, make("div", { class: "holder" })];
  scroller.replaceWith(holder);
  holder.append(scroller, make("div", { class: "save" }, button));
}

// Paper cannot be clicked, so the cautions that are folded away are printed.
addEventListener("beforeprint", () => {
  const closed = all("section:first-child details:not([open])");
  closed.forEach((details) => (details.open = true));
  addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), {
    once: true,
  });
});
