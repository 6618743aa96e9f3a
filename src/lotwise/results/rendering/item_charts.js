
// One item's charts: its sales and forecast, its stock to come, and why it orders what it does.
const WIDTH = 440, HEIGHT = 170, LEFT = 44, TOP = 8, BOTTOM = 22;
const COLOURS = { sales: "#566270", forecast: "#1f6fb2", range: "#cfe1f2", due: "#3a9d6e", today: "#d9822b" };
const SVG = "http://www.w3.org/2000/svg";
let itemCharts, result;

function shape(tag, parent, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(SVG, tag));
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.textContent = text;
  return node;
}

// Axes for these periods and values, with a key. Returns the drawing and its two scales.
function frame(parent, title, key, periods, values) {
  const figure = element("figure", parent);
  element("figcaption", figure, { textContent: title });
  const note = element("p", figure, { className: "note" });
  key.forEach(([colour, label]) => {
    element("span", note, { textContent: "■ " }).style.color = COLOURS[colour];
    note.append(`${label}  `);
  });
  const svg = shape("svg", figure, { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title, "font-size": 11 });
  const low = Math.min(0, ...values), high = Math.max(1, ...values);
  const x = (k) => LEFT + (k * (WIDTH - LEFT - 4)) / periods.length;
  const y = (value) => TOP + ((high - value) * (HEIGHT - TOP - BOTTOM)) / (high - low);
  for (const value of new Set([0, high, ...(low < -high / 8 ? [low] : [])])) {
    shape("line", svg, { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value), stroke: value ? "#e6edf4" : "#b4c0cc" });
    shape("text", svg, { x: LEFT - 4, y: y(value) + 4, "text-anchor": "end" }, Math.round(value).toLocaleString("en"));
  }
  shape("text", svg, { x: LEFT, y: HEIGHT - 5 }, periods[0]);
  shape("text", svg, { x: WIDTH, y: HEIGHT - 5, "text-anchor": "end" }, periods.at(-1));
  const bar = (k, from, to, colour) =>
    shape("rect", svg, { x: x(k), width: 0.8 * (x(1) - x(0)), y: y(to), height: y(from) - y(to), fill: COLOURS[colour] });
  const line = (points) =>
    shape("polyline", svg, { points: points.map(([k, value]) => `${x(k)},${y(value)}`).join(" "), fill: "none", stroke: COLOURS.forecast, "stroke-width": 2 });
  return { bar, line };
}

function drawSales(parent, k) {
  const sold = itemCharts.sold[k], high = itemCharts.high[k], key = [["sales", "Sold"], ["forecast", "Forecast"], ["range", "8 periods in 10"]];
  const { bar, line } = frame(parent, "Sales and forecast, at all sites", key, itemCharts.periods, [...sold, ...high]);
  sold.forEach((units, period) => units && bar(period, 0, units, "sales"));
  high.forEach((units, period) => bar(sold.length + period, itemCharts.low[k][period], units, "range"));
  line(itemCharts.forecast[k].map((units, period) => [sold.length + period + 0.4, units]));
}

function drawStock(parent, k) {
  const due = itemCharts.on_order[k], bought = itemCharts.bought[k], points = [];
  let stock = itemCharts.stock[k];
  itemCharts.forecast[k].forEach((units, period) => {
    points.push([period, stock], [period, (stock += due[period] + bought[period])]);
    stock = Math.max(stock - units, 0);
  });
  points.push([due.length, stock]);
  const key = [["forecast", "Stock"], ["due", "On order"], ["today", "Today's purchase"]];
  const values = [...points.map((point) => point[1]), ...due.map((units, period) => units + bought[period])];
  const { bar, line } = frame(parent, "Stock to come, if nothing more is bought", key, itemCharts.periods.slice(-due.length), values);
  due.forEach((units, period) => {
    bar(period, 0, units, "due");
    bar(period, units, units + bought[period], "today");
  });
  line(points);
}

function reasonsFor(item) {
  const rows = (name) => result[name].filter((row) => row.item === item);
  const lines = [
    ...rows("orders").map((row) => `${row.name} ${row.supplied_by ? "gets" : "buys"} ${row.quantity}: ${row.reason}.`),
    ...rows("transfers").map((row) => `${row.from} sends ${row.quantity} to ${row.to}: ${row.reason}.`),
    ...rows("hurry").map((row) => `Hurry ${row.quantity} for ${row.name}. ${row.reason}`),
    ...rows("excess").map((row) => `${row.name} has ${row.quantity} too many. ${row.reason}`),
  ];
  const policy = [...rows("sites"), ...rows("warehouses")];
  if (!rows("orders").length) lines.unshift(policy.length ? "Nothing is ordered today." : "It has no demand, so nothing is bought.");
  const rules = policy.slice(0, 12).map((row) => `${row.name} orders ${row.order_quantity} when it falls to ${row.reorder_point}`);
  return rules.length ? [...lines, `The policy: ${rules.join("; ")}.`] : lines;
}

function tell(item) {
  itemCharts ??= JSON.parse(document.getElementById("lotwise-item-charts").textContent);
  result ??= JSON.parse(document.getElementById("lotwise-result").textContent);
  const k = itemCharts.items.indexOf(item);
  if (k < 0) return;
  const dialog = element("dialog", document.querySelector(".lotwise"), { onclose: () => dialog.remove() });
  element("button", dialog, { textContent: "Close", className: "close", onclick: () => dialog.close() });
  element("h2", dialog, { textContent: `${item} ${itemCharts.descriptions[k]}` });
  const charts = element("div", dialog, { className: "pair" }), list = element("ul", dialog);
  drawSales(charts, k);
  if (itemCharts.stock) drawStock(charts, k);
  reasonsFor(item).forEach((textContent) => element("li", list, { textContent }));
  dialog.showModal();
}
