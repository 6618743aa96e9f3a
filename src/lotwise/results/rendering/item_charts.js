
// One item: its sales and forecast, its stock to come, and its rows of every table.
const WIDTH = 440, HEIGHT = 180, LEFT = 44, TOP = 16, BOTTOM = 22;
const COLOURS = { sales: "#566270", forecast: "#1f6fb2", range: "#cfe1f2", events: "#8a5fb5", due: "#3a9d6e", today: "#d9822b" };
const FIRST_IN_AN_ITEM = "Stock and policy";
let itemCharts;
// The quantity of a purchase as it now stands.
let quantityBought = (node, supplier, planned) => planned;

function shape(tag, parent, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = text;
  return node;
}

// Axes for these periods and values, with a key and today's line. Returns what draws on them.
function frame(parent, title, key, periods, values, today) {
  const figure = element("figure", parent);
  element("figcaption", figure, { textContent: title });
  const note = element("p", figure, { className: "note" });
  key.forEach(([colour, label]) => {
    element("span", note, { textContent: "■\u00a0" }).style.color = COLOURS[colour];
    note.append(`${label} `);
  });
  const svg = shape("svg", figure, { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title, "font-size": 11 });
  const low = Math.min(0, ...values), high = Math.max(1, ...values);
  const x = (k) => LEFT + (k * (WIDTH - LEFT - 4)) / periods.length;
  const y = (value) => TOP + ((high - value) * (HEIGHT - TOP - BOTTOM)) / (high - low);
  for (const value of new Set([0, high, ...(low < -high / 8 ? [low] : [])])) {
    shape("line", svg, { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value), stroke: value ? "#e6edf4" : "#b4c0cc" });
    shape("text", svg, { x: LEFT - 4, y: y(value) + 4, "text-anchor": "end" }, inFull(value));
  }
  shape("text", svg, { x: LEFT, y: HEIGHT - 5 }, periods[0]);
  shape("text", svg, { x: WIDTH, y: HEIGHT - 5, "text-anchor": "end" }, periods.at(-1));
  shape("line", svg, { x1: x(today), x2: x(today), y1: TOP - 3, y2: y(low), stroke: "#1d2630", "stroke-dasharray": "3 3" });
  shape("text", svg, { x: x(today), y: 10, "text-anchor": "middle" }, "Today");
  const bar = (k, from, to, colour, width = 0.8 * (x(1) - x(0))) =>
    shape("rect", svg, { x: x(k), width, y: y(Math.max(from, to)), height: Math.abs(y(from) - y(to)), fill: COLOURS[colour] });
  const line = (points) =>
    shape("polyline", svg, { points: points.map(([k, value]) => `${x(k)},${y(value)}`).join(" "), fill: "none", stroke: COLOURS.forecast, "stroke-width": 2 });
  const label = (k, value, text, colour) => shape("text", svg, { x: x(k) + 7, y: y(value) - 3, fill: COLOURS[colour] }, text);
  return { bar, line, label };
}

function drawSales(parent, k) {
  const sold = itemCharts.sold[k], high = itemCharts.high[k], forecast = itemCharts.forecast[k], events = itemCharts.events[k];
  const key = [["sales", "Sold"], ["forecast", "Forecast"], ["range", "8 periods in 10"], ...(events ? [["events", "Events, drivers and bookings"]] : [])];
  const values = [...sold, ...high, ...(events ?? []).map((units, period) => forecast[period] - units)];
  const { bar, line } = frame(parent, "Sales and forecast, at all sites", key, itemCharts.periods, values, sold.length + itemCharts.today);
  sold.forEach((units, period) => units && bar(period, 0, units, "sales"));
  high.forEach((units, period) => bar(sold.length + period, itemCharts.low[k][period], units, "range"));
  events?.forEach((units, period) => units && bar(sold.length + period, forecast[period] - units, forecast[period], "events"));
  line(forecast.map((units, period) => [sold.length + period + 0.4, units]));
}

function deliveriesOf(k) {
  const of = (lines, colour) =>
    lines.item.flatMap((item, row) => {
      if (item !== k) return [];
      const planned = lines.quantity[row];
      const quantity = colour === "today" ? quantityBought(lines.node[row], lines.supplier[row], planned) : planned;
      return [{ time: lines.period[row], quantity, colour }];
    });
  return [...of(itemCharts.on_order, "due"), ...of(itemCharts.bought, "today")].filter((each) => each.quantity > 0);
}

function drawStock(parent, k) {
  const forecast = itemCharts.forecast[k], deliveries = deliveriesOf(k).filter((each) => each.time < forecast.length);
  const steps = [...deliveries, ...forecast.map((_, period) => ({ time: period + 1, quantity: 0 }))].sort((a, b) => a.time - b.time);
  let stock = itemCharts.stock[k], time = itemCharts.today;
  const points = [[time, stock]];
  for (const step of steps) {
    const rate = forecast[Math.min(Math.floor(time), forecast.length - 1)], sold = rate * (step.time - time);
    if (stock > 0 && sold > stock) points.push([time + stock / rate, 0]);
    step.before = Math.max(stock - sold, Math.min(stock, 0));
    [stock, time] = [step.before + step.quantity, step.time];
    points.push([time, step.before], [time, stock]);
  }
  const key = [["forecast", "Stock"], ["due", "On order"], ["today", "Today's purchase"]];
  const periods = itemCharts.periods.slice(-forecast.length), values = points.map((point) => point[1]);
  const { bar, line, label } = frame(parent, "Stock to come, if nothing more is bought", key, periods, values, itemCharts.today);
  line(points);
  for (const { time, before, quantity, colour } of deliveries) {
    bar(time, before, before + quantity, colour, 4);
    label(time, before + quantity, `+${inFull(quantity)}`, colour);
  }
}

function drawRowsOf(item, parent) {
  const inOrder = [...tables].sort((a, b) => (b.title === FIRST_IN_AN_ITEM) - (a.title === FIRST_IN_AN_ITEM));
  for (const table of inOrder) {
    const rows = table.column("Item")?.flatMap((cell, row) => (cell === item ? [row] : [])) ?? [];
    if (!rows.length) continue;
    const places = [...table.names.keys()].filter((k) => !["Item", "Description"].includes(table.names[k]));
    element("h3", parent, { textContent: table.part.classList.contains("within") ? `Buy from ${table.title}` : table.title });
    const node = element("table", element("div", parent, { className: "scroll" })), head = element("tr", element("thead", node));
    places.forEach((k) => element("th", head, { textContent: table.names[k], className: table.isText[k] ? "text" : "" }));
    const body = element("tbody", node);
    rows.forEach((row) => table.drawRow(body, row, places));
  }
}

function openItem(item) {
  itemCharts ??= stored("item_charts");
  const k = itemCharts.items.indexOf(item);
  const dialog = element("dialog", root, { onclose: () => dialog.remove() });
  dialog.setAttribute("aria-label", item);
  element("button", dialog, { textContent: "Close", className: "close", onclick: () => dialog.close() });
  element("h2", dialog, { textContent: `${item} ${itemCharts.descriptions[k] ?? ""}` });
  const charts = element("div", dialog, { className: "pair" });
  const draw = () => {
    charts.replaceChildren();
    if (k >= 0) drawSales(charts, k);
    if (k >= 0 && itemCharts.stock) drawStock(charts, k);
  };
  draw();
  dialog.addEventListener("input", draw);
  drawRowsOf(item, dialog);
  dialog.showModal();
}

rowDecorators.push((table, row, cells) => {
  const item = cells.Item?.textContent;
  if (!item || (table.title === "Forecast accuracy" && row === 0)) return;
  cells.Item.textContent = "";
  element("button", cells.Item, { textContent: item, className: "item", onclick: () => openItem(item) });
});
