
// The buyer's changes to quantities: what follows from them, how they are kept, and the file that has them.
const review = stored("review"), STORAGE = `lotwise-changes-${review.plan}`;
const suppliers = new Map(review.suppliers.map((supplier) => [supplier.name, supplier]));
const lines = new Map(
  review.lines.number.map((number, k) => {
    const line = Object.fromEntries(Object.entries(review.lines).map(([name, values]) => [name, values[k]]));
    return [number, Object.assign(line, { planned: line.quantity, buys: line.hub < 0, views: new Set() })];
  }),
);
const atNode = groupedBy((line) => line.node), fromHub = groupedBy((line) => line.hub);
const changes = new Set();
let changeCount, download, undo;

function groupedBy(keyOf) {
  const groups = new Map();
  lines.forEach((line) => (groups.get(keyOf(line)) ?? groups.set(keyOf(line), []).get(keyOf(line))).push(line));
  return groups;
}

// The logarithm of the gamma function, by Stirling's series from a large enough argument.
function logGamma(x) {
  if (x < 10) return logGamma(x + 1) - Math.log(x);
  return (x - 0.5) * Math.log(x) - x + Math.log(2 * Math.PI) / 2 + 1 / (12 * x) - 1 / (360 * x ** 3);
}

// The chance that gamma demand exceeds the stock, by the power series of the incomplete gamma function.
function chanceOfMore(stock, mean, variance) {
  if (stock <= 0) return 1;
  if (mean <= 0) return 0;
  const scale = Math.max(variance, 1e-7 * mean * mean) / mean, shape = mean / scale, x = stock / scale;
  if (x > shape + 10 * Math.sqrt(shape) + 30) return 0;
  let sum = 0;
  for (let term = 1 / shape, n = 1; term > 1e-12 * sum; term *= x / (shape + n++)) sum += term;
  return Math.max(1 - sum * Math.exp(shape * Math.log(x) - x - logGamma(shape)), 0);
}

const totalOf = (some, figure) => some.reduce((sum, line) => sum + figure(line), 0);
const added = (line) => line.quantity - line.planned;

function priceOf(line) {
  const reached = (review.breaks[line.number] ?? []).filter(([least]) => least <= line.quantity);
  return reached.length && added(line) ? Math.min(...reached.map(([, price]) => price)) : line.price;
}

function riskOf(line) {
  const ordered = totalOf(atNode.get(line.node), (each) => each.quantity);
  return chanceOfMore(line.cover + ordered + 0.5, line.expected, line.variance);
}

function faultsOf(line) {
  if (!added(line)) return [];
  const packs = line.quantity / line.pack, faults = [];
  if (Math.abs(packs - Math.round(packs)) > 1e-6) faults.push(`Not whole packs of ${inFull(line.pack, 0, 3)}`);
  if (line.quantity > 0 && line.quantity < line.least) faults.push(`Under the minimum of ${inFull(line.least, 0, 3)}`);
  const lacking = line.buys ? 0 : totalOf(fromHub.get(line.hub), added) - line.spare;
  if (lacking > 0 && added(line) > 0) faults.push(`${inFull(lacking, 0, 3)} more than the hub has`);
  return faults;
}

// A supplier's value, weight or volume.
function usedBy(supplier, measure) {
  const own = [...changes].filter((line) => line.buys && line.supplier === supplier.name);
  const change = (line) => (measure === "value" ? line.quantity * priceOf(line) - line.planned * line.price : added(line) * line[measure]);
  return supplier[measure] + totalOf(own, change);
}

function showTerms(supplier) {
  const value = usedBy(supplier, "value"), terms = supplier.table.part.querySelector(".terms");
  terms.textContent = supplier.value ? `${inFull(value, 2)} in all` : supplier.note;
  for (const [name, bound] of Object.entries(supplier).filter(([name, bound]) => /^(min|max)_/.test(name) && bound > 0)) {
    const measure = name.split("_").at(-1), used = usedBy(supplier, measure), isLeast = name.startsWith("min");
    const off = isLeast ? (used > 1e-6 ? bound - used : 0) : used - bound, isBroken = off > 1e-6 * bound;
    const limit = `${isLeast ? "minimum" : "truck's"}${measure === "value" ? "" : ` ${measure}`} of ${inFull(bound, 0, 2)}`;
    const kept = isLeast ? (used > 1e-6 ? "reaches" : "nothing towards") : `${inFull((100 * used) / bound)}% of`;
    const state = isBroken ? `${inFull(off, 0, 2)} ${isLeast ? "under" : "over"}` : kept;
    element("span", terms, { textContent: `${state} the ${limit}`, className: isBroken ? "fault" : "" });
  }
}

function showHeadline() {
  const spent = totalOf([...suppliers.values()], (supplier) => usedBy(supplier, "value"));
  for (const tile of root.querySelectorAll(".headline div")) {
    const figure = { "To buy": spent, "Cash left": review.cash - spent }[tile.firstChild.textContent];
    if (figure === undefined) continue;
    tile.lastChild.textContent = inFull(figure, Math.abs(figure) < 100 ? 2 : 0);
    tile.classList.toggle("fault", figure < -0.005);
  }
  const left = review.cash === null ? "" : `, ${inFull(review.cash - spent)} of the cash left`;
  changeCount.textContent = `${changes.size} ${changes.size === 1 ? "change" : "changes"}${spent ? `: ${inFull(spent)} to buy${left}` : ""}`;
  changeCount.classList.toggle("fault", review.cash !== null && spent > review.cash + 0.005);
  changeCount.hidden = download.hidden = undo.hidden = !changes.size;
}

// In its table's cells, so that sorting and totals follow, and wherever it is drawn.
function showLine(line) {
  const price = priceOf(line), faults = faultsOf(line);
  const texts = { Quantity: inFull(line.quantity, 0, 3), Risk: `${(100 * riskOf(line)).toFixed(1)}%` };
  if (price !== null) Object.assign(texts, { "Unit cost": inFull(price, 2, 4), Value: inFull(line.quantity * price, 2) });
  for (const [name, text] of Object.entries(texts)) if (line.table.column(name)) line.table.column(name)[line.row] = text;
  for (const view of line.views) {
    if (!view.input.isConnected && view.wasShown) line.views.delete(view);
    view.wasShown = true;
    for (const name of ["Unit cost", "Value", "Risk"]) if (view.cells[name] && texts[name]) view.cells[name].textContent = texts[name];
    if (document.activeElement !== view.input) view.input.value = line.quantity;
    view.input.classList.toggle("changed", added(line) !== 0);
    view.input.setAttribute("aria-invalid", faults.length > 0);
    view.flag.className = faults.length ? "fault" : "";
    view.flag.textContent = added(line) ? [...faults, `Planned: ${inFull(line.planned, 0, 3)}`].join(". ") : "";
  }
}

function change(line, quantity) {
  line.quantity = quantity;
  changes[added(line) ? "add" : "delete"](line);
  for (const each of line.buys ? atNode.get(line.node) : fromHub.get(line.hub)) showLine(each);
  if (line.buys) showTerms(suppliers.get(line.supplier));
  line.table.drawTotals();
}

function keep() {
  showHeadline();
  try {
    localStorage.setItem(STORAGE, JSON.stringify([...changes].map((line) => [line.number, line.quantity])));
  } catch {
    changeCount.append(". This browser will not keep them, so download them before you close it");
  }
}

function keptChanges() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE)) ?? [];
  } catch {
    return [];
  }
}

function downloadChanges() {
  // Behind an apostrophe, a spreadsheet does not run a name as a formula.
  const quoted = (text) => `"${(/^'*[=+\-@\t\r]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
  const rows = [...changes].map((line) => [...[line.item, line.site, line.supplier].map(quoted), line.quantity, priceOf(line) ?? ""]);
  const text = ["\ufeffitem,site,supplier,quantity,unit_cost", ...rows.map((row) => row.join(",")), ""].join("\r\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "firm.csv" }).click();
}

rowDecorators.push((table, row, cells) => {
  const line = table.keys && lines.get(table.keys[row]);
  if (!line) return;
  cells.Quantity.textContent = "";
  const input = element("input", cells.Quantity, { type: "number", min: 0, step: "any", className: "quantity" });
  input.setAttribute("aria-label", `Quantity of ${line.item} for ${line.site}`);
  line.views.add({ cells, input, flag: element("small", cells.Quantity) });
  input.oninput = () => {
    if (!(input.valueAsNumber >= 0 && input.valueAsNumber < 1e12)) return;
    change(line, input.valueAsNumber);
    keep();
  };
  input.onblur = () => (input.value = line.quantity);
  input.onkeydown = (event) => {
    const packs = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!packs) return;
    event.preventDefault();
    const whole = (packs > 0 ? Math.floor : Math.ceil)(line.quantity / line.pack + packs * 1e-9);
    input.value = Number((Math.max(whole + packs, 0) * line.pack).toPrecision(12));
    input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  showLine(line);
});

quantityBought = (node, supplier, planned) => atNode.get(node)?.find((line) => line.supplier === supplier)?.quantity ?? planned;

onStart.push(() => {
  for (const table of tables.filter((each) => each.keys)) {
    table.keys.forEach((number, row) => Object.assign(lines.get(number), { table, row }));
    const first = lines.get(table.keys[0]);
    if (first.buys) showTerms(Object.assign(suppliers.get(first.supplier), { table, note: table.part.querySelector(".terms").textContent }));
  }
  changeCount = element("b", toolbar);
  changeCount.setAttribute("role", "status");
  download = element("button", toolbar, { textContent: "Download changes", onclick: downloadChanges });
  undo = element("button", toolbar, { textContent: "Undo all" });
  undo.onclick = () => {
    [...changes].forEach((line) => change(line, line.planned));
    keep();
  };
  keptChanges().forEach(([number, quantity]) => lines.has(number) && change(lines.get(number), quantity));
  showHeadline();
});
