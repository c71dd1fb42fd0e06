// Sorts, filters and pages the cohort's table. Only one page of rows is in the document at a time,
// and the view is kept in the address, so that Back and bookmarks return to it.
"use strict";

const byId = (id) => document.getElementById(id);
const table = byId("nights");
const headings = [...byId("headings").cells];
const statusButtons = [...document.querySelectorAll("#controls [data-status]")];
const pageSize = Number(table.dataset.pageSize);
const collator = new Intl.Collator(undefined, { numeric: true });
const rows = [...table.tBodies[0].rows].map((element) => ({ element, text: null }));
let view = new URLSearchParams();

function textOf(row) {
  row.text ??= [...row.element.cells].map((cell) => cell.textContent).join("\n").toLowerCase();
  return row.text;
}

function filtered() {
  const status = view.get("status");
  const words = (view.get("text") ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  return rows.filter(
    (row) =>
      (!status || row.element.dataset.status === status) &&
      words.every((word) => textOf(row).includes(word)),
  );
}

// Empty cells come last in either direction.
function sorted(chosen, column, sign) {
  const isNumber = "number" in headings[column].dataset;
  const keyed = chosen.map((row) => {
    const cell = row.element.cells[column];
    const text = cell.dataset.value ?? cell.textContent;
    return { row, empty: text === "" || text === "–", key: isNumber ? Number(text) : text };
  });
  const compare = isNumber ? (a, b) => a - b : collator.compare;
  keyed.sort((a, b) => (a.empty || b.empty ? a.empty - b.empty : sign * compare(a.key, b.key)));
  return keyed.map(({ row }) => row);
}

function show() {
  const column = view.get("sort");
  const order = view.get("order") === "descending" ? "descending" : "ascending";
  let chosen = filtered();
  if (headings[column]?.tagName) chosen = sorted(chosen, column, order === "ascending" ? 1 : -1);

  const lastPage = Math.max(Math.ceil(chosen.length / pageSize), 1);
  const page = Math.min(Math.max(parseInt(view.get("page")) || 1, 1), lastPage);
  const first = (page - 1) * pageSize;
  const visible = chosen.slice(first, first + pageSize).map((row) => row.element);
  for (const element of visible) element.hidden = false;
  table.tBodies[0].replaceChildren(...visible);

  byId("count").textContent = chosen.length
    ? `${first + 1}–${first + visible.length} of ${chosen.length}`
    : "No recording matches";
  for (const [id, target] of [["previous", page - 1], ["next", page + 1]]) {
    byId(id).hidden = lastPage === 1;
    byId(id).disabled = target < 1 || target > lastPage;
    byId(id).onclick = () => change({ page: target });
  }
  headings.forEach((heading, index) => (heading.ariaSort = `${index}` === column ? order : null));
  for (const button of statusButtons) {
    button.ariaPressed = button.dataset.status === (view.get("status") ?? "");
  }
}

function change(values) {
  for (const [name, value] of Object.entries({ page: "", ...values })) {
    if (value === "") view.delete(name);
    else view.set(name, value);
  }
  show();
  table.parentElement.scrollTop = 0;
  history.replaceState(null, "", `#${view}`);
}

function restore() {
  view = new URLSearchParams(location.hash.slice(1));
  byId("search").value = view.get("text") ?? "";
  show();
}

headings.forEach((heading, sort) => {
  heading.onclick = () =>
    change({ sort, order: heading.ariaSort === "ascending" ? "descending" : "ascending" });
});
for (const button of statusButtons) button.onclick = () => change({ status: button.dataset.status });
byId("search").oninput = (event) => change({ text: event.target.value });
addEventListener("hashchange", restore);
restore();
