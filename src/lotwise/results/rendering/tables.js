// Sort, filter and page each table. Cells are only ever set as text.
const PAGE = 100, MOST_PRINTED = 2000, FEW = 10;
const cells = JSON.parse(document.getElementById("lotwise-cells").textContent);
const hasItemCharts = Boolean(document.getElementById("lotwise-item-charts"));
const byWords = new Intl.Collator(undefined, { numeric: true }).compare;

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function enliven(table, columns) {
  const headings = [...table.tHead.rows[0].cells];
  const isText = headings.map((heading) => heading.classList.contains("text"));
  const everyRow = columns[0].map((_, row) => row);
  const controls = Object.assign(document.createElement("div"), { className: "controls" });
  const filter = element("input", controls, { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const earlier = element("button", controls, { textContent: "Previous" });
  const later = element("button", controls, { textContent: "Next" });
  const status = element("span", controls, { role: "status" });
  let order = everyRow, kept = everyRow, first = 0, words = null;

  function draw(from = first, count = PAGE) {
    const body = document.createElement("tbody"), rows = kept.slice(from, from + count);
    for (const row of rows) {
      const line = element("tr", body);
      columns.forEach((column, k) => {
        const className = !isText[k] ? "" : column[row].length > 40 ? "text long" : "text";
        const opens = hasItemCharts && headings[k].textContent === "Item";
        const cell = element("td", line, { textContent: opens ? "" : column[row], className });
        if (opens) element("button", cell, { textContent: column[row], className: "item", onclick: () => tell(column[row]) });
      });
    }
    table.tBodies[0].replaceWith(body);
    const [start, end, total] = [from + 1, from + rows.length, kept.length].map((n) => n.toLocaleString("en"));
    status.textContent = rows.length ? `Rows ${start} to ${end} of ${total}` : "No row matches";
    earlier.hidden = later.hidden = kept.length <= PAGE;
    earlier.disabled = first === 0;
    later.disabled = first + PAGE >= kept.length;
  }

  function select() {
    const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const named = columns.filter((_, k) => isText[k]);
    words ??= everyRow.map((row) => (named.length ? named : columns).map((column) => column[row]).join("\n").toLowerCase());
    kept = order.filter((row) => wanted.every((word) => words[row].includes(word)));
    first = 0;
    draw();
  }

  function sortBy(k) {
    const way = headings[k].ariaSort === "ascending" ? -1 : 1;
    const keys = isText[k] ? columns[k] : columns[k].map((cell) => parseFloat(cell.replaceAll(",", "")));
    const blank = (row) => Number(columns[k][row] === "");
    const compare = isText[k] ? byWords : (a, b) => a - b || 0;
    order = [...everyRow].sort((a, b) => blank(a) - blank(b) || way * compare(keys[a], keys[b]));
    headings.forEach((heading) => (heading.ariaSort = null));
    headings[k].ariaSort = way > 0 ? "ascending" : "descending";
    select();
  }

  headings.forEach((heading, k) => {
    const textContent = heading.textContent;
    heading.textContent = "";
    element("button", heading, { textContent, onclick: () => sortBy(k) });
  });
  filter.oninput = select;
  earlier.onclick = () => draw((first -= PAGE));
  later.onclick = () => draw((first += PAGE));
  addEventListener("beforeprint", () => draw(0, MOST_PRINTED));
  addEventListener("afterprint", () => draw());
  if (everyRow.length > FEW) table.parentElement.before(controls);
  draw();
}

document.querySelectorAll(".lotwise table").forEach((table, k) => enliven(table, cells[k]));
document.querySelectorAll(".lotwise .written").forEach((note) => note.remove());
