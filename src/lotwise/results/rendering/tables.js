// Sort, page, total and search the tables. Cells are only ever set as text.
const PAGE = 50, MOST_PRINTED = 2000;
const root = document.querySelector(".lotwise"), toolbar = root.querySelector(".toolbar");
const byWords = new Intl.Collator(undefined, { numeric: true }).compare;
const tables = [];
// Further scripts add to these: what to do to each row that is drawn, and what to do once the tables are there.
const rowDecorators = [], onStart = [];

const stored = (name) => JSON.parse(document.getElementById(`lotwise-${name}`).textContent);
const figureOf = (cell) => parseFloat(cell.replaceAll(",", ""));
const inFull = (figure, decimals = 0, most = decimals) =>
  figure.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: most });

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class Table {
  constructor(part, data) {
    Object.assign(this, data, { part, node: part.querySelector("table"), first: 0, isDrawn: false });
    this.title = part.querySelector("summary").firstChild.textContent;
    this.headers = [...this.node.tHead.rows[0].cells];
    this.names = this.headers.map((header) => header.textContent);
    this.isText = this.headers.map((header) => header.classList.contains("text"));
    this.order = this.kept = this.columns[0].map((_, row) => row);
    this.wasOpen = part.open;
    this.patterns = [];
    this.headers.forEach((header, k) => {
      header.textContent = "";
      element("span", header, { textContent: this.names[k], className: "printed" }); // Chromium repeats no button
      element("button", header, { textContent: this.names[k], onclick: () => this.sortBy(k) });
    });
    this.controls = element("div", part, { className: "controls" });
    this.earlier = element("button", this.controls, { textContent: "Previous", onclick: () => this.turn(-PAGE) });
    this.later = element("button", this.controls, { textContent: "Next", onclick: () => this.turn(PAGE) });
    this.status = element("span", this.controls);
    part.querySelector(".written")?.remove();
    part.ontoggle = () => part.open && !this.isDrawn && this.draw();
  }

  column(name) {
    return this.columns[this.names.indexOf(name)];
  }

  // The places are those of the columns to show.
  drawRow(body, row, places = this.columns.keys()) {
    const line = element("tr", body), cells = {};
    for (const k of places) {
      const text = this.columns[k][row];
      const className = !this.isText[k] ? "" : text.length > 40 ? "text long" : "text";
      cells[this.names[k]] = element("td", line, { textContent: text, className });
      cells[this.names[k]].dataset.label = this.names[k];
    }
    rowDecorators.forEach((decorate) => decorate(this, row, cells));
  }

  draw(from = this.first, count = PAGE) {
    this.isDrawn = this.part.open;
    if (!this.isDrawn) return;
    const body = document.createElement("tbody"), rows = this.kept.slice(from, from + count);
    rows.forEach((row) => this.drawRow(body, row));
    this.node.tBodies[0].replaceWith(body);
    this.drawTotals();
    const matching = this.patterns.length ? " that match the search" : "";
    this.status.textContent = `Rows ${inFull(from + 1)} to ${inFull(from + rows.length)} of ${inFull(this.kept.length)}${matching}`;
    this.controls.hidden = rows.length === this.order.length;
    this.earlier.hidden = this.later.hidden = this.kept.length <= PAGE;
    this.earlier.disabled = from === 0;
    this.later.disabled = from + PAGE >= this.kept.length;
  }

  // Of every row that the search leaves, on any page.
  drawTotals() {
    if (!this.summed.length) return;
    this.node.deleteTFoot();
    const line = element("tr", this.node.createTFoot());
    this.columns.forEach((column, k) => {
      const total = this.summed.includes(k) && this.kept.reduce((sum, row) => sum + (figureOf(column[row]) || 0), 0);
      const textContent = total !== false ? inFull(total, 2) : k ? "" : "Total";
      element("td", line, { textContent, className: this.isText[k] ? "text" : "" });
    });
  }

  turn(rows) {
    this.first += rows;
    this.draw();
    this.part.scrollIntoView();
    if (document.activeElement === root.ownerDocument.body || document.activeElement.disabled) this.part.firstElementChild.focus();
  }

  select(patterns = this.patterns) {
    const named = this.columns.filter((_, k) => this.isText[k] && this.names[k] !== "Reason");
    const within = this.part.classList.contains("within") ? this.title : "";
    if (patterns.length) this.words ??= this.columns[0].map((_, row) => [within, ...named.map((column) => column[row])].join("\n"));
    this.patterns = patterns;
    this.kept = this.order.filter((row) => patterns.every((pattern) => pattern.test(this.words[row])));
    this.first = 0;
  }

  sortBy(k) {
    const way = this.headers[k].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const keys = this.isText[k] ? this.columns[k] : this.columns[k].map(figureOf);
    const blank = (row) => Number(this.columns[k][row] === "");
    const compare = this.isText[k] ? byWords : (a, b) => a - b || 0;
    this.order = [...this.order].sort((a, b) => blank(a) - blank(b) || way * compare(keys[a], keys[b]));
    this.headers.forEach((header) => header.removeAttribute("aria-sort"));
    this.headers[k].setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
    this.select();
    this.draw();
  }
}

// A word of the search must start a word of the row, so that 4mm does not find 94mm. Some scripts have no spaces.
function patternOf(word) {
  const start = /^[\p{Script=Latin}\p{Script=Cyrillic}\p{Script=Greek}\d]/u.test(word) ? "(?<![\\p{L}\\p{N}]|\\d[.,])" : "";
  return new RegExp(start + word.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"), "iu");
}

function search(text, status) {
  const patterns = text.split(/\s+/).filter(Boolean).map(patternOf), wasSearching = root.classList.contains("searching");
  root.classList.toggle("searching", patterns.length > 0);
  for (const table of tables) {
    if (!wasSearching) table.wasOpen = table.part.open;
    table.select(patterns);
    table.part.hidden = !table.kept.length;
    table.part.open = patterns.length ? table.kept.length > 0 : table.wasOpen;
    table.draw();
  }
  root.querySelectorAll(".group").forEach((group) => (group.hidden = !group.querySelector(".part:not([hidden])")));
  const rows = tables.reduce((sum, table) => sum + table.kept.length, 0);
  status.textContent = !patterns.length ? "" : rows ? `${inFull(rows)} ${rows > 1 ? "rows match" : "row matches"}` : "No row matches";
  if (patterns.length) scrollTo(0, 0);
}

function printWhole() {
  const foldedOrders = tables.filter((table) => table.part.classList.contains("within") && !table.part.open);
  const doubts = [...root.querySelectorAll(".distrust details:not([open])")];
  const opened = [...foldedOrders.map((table) => table.part), ...doubts];
  opened.forEach((part) => (part.open = true));
  tables.forEach((table) => table.draw(0, MOST_PRINTED));
  const restore = () => {
    opened.forEach((part) => (part.open = false));
    tables.forEach((table) => table.draw());
  };
  addEventListener("afterprint", restore, { once: true });
}

function start() {
  const data = stored("tables"), parts = root.querySelectorAll(".part");
  parts.forEach((part, k) => tables.push(new Table(part, data[k])));
  const box = element("input", toolbar, { type: "search", placeholder: "Filter every table: item, site or supplier" });
  const status = element("span", toolbar);
  box.setAttribute("aria-label", "Search the page");
  status.setAttribute("role", "status");
  box.oninput = () => search(box.value, status);
  for (const link of root.querySelectorAll("nav a")) {
    link.onclick = (event) => {
      const part = document.getElementById(link.hash.slice(1));
      event.preventDefault();
      part.open = true;
      part.scrollIntoView();
      (part.matches("details") ? part.firstElementChild : part).focus({ preventScroll: true });
    };
  }
  addEventListener("beforeprint", printWhole);
  onStart.forEach((step) => step());
  tables.forEach((table) => table.draw());
}
