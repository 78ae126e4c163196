"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("content").textContent);
const SHADES = ["#ffffd9", "#c7e9b4", "#41b6c4", "#225ea8", "#081d58"];
const BLUE = data.colours[0];
let station = 0;

/** Append an element. Text is only ever set as text, so that no name can be markup. */
function add(parent, tag, attributes = {}, text = "") {
  const made = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);
const casesOf = (place) => range(data.firsts[place], data.firsts[place + 1]);
const nameOf = (place) => data.stations[place] || "The forecast";
const colourOf = (threshold) => data.colours[threshold % data.colours.length];
const overText = (threshold) => `over ${data.thresholds[threshold]}\u00a0mm`;
const percent = (p) => (p < 0.5 ? "<1" : p >= 99.5 ? ">99" : p.toFixed(0));
const leadText = (lead) => (lead === null ? "" : `+${lead} h`);
const stepText = ([date, lead]) => [date, leadText(lead)].filter(Boolean).join(", ");

/** Draw the axes for these cases, and give what places values on them. */
function chart(svg, cases, top, label, height) {
  const width = svg.clientWidth, [left, above, below] = [34, 22, 24];
  const slot = (width - left - 8) / cases.length, rough = top / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const tick = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  const most = Math.ceil(top / tick) * tick;
  const x = (i) => left + slot * (i + 0.5);
  const y = (value) => height - below - ((height - below - above) * value) / most;
  svg.replaceChildren();
  svg.setAttribute("height", height);
  add(svg, "text", { x: 0, y: 11 }, label);
  for (const value of range(0, Math.round(most / tick) + 1).map((i) => i * tick)) {
    add(svg, "line", { x1: left, x2: width - 8, y1: y(value), y2: y(value), stroke: "#e2e2e2" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, +value.toPrecision(3));
  }
  const texts = cases.map((c) => data.steps[data.step[c]]).map(([date, lead]) => date.slice(5) || leadText(lead));
  const room = 7 * texts[0].length + 14;
  texts.forEach((text, i) => {
    const fits = i % Math.ceil(room / slot) === 0 && x(i) + room / 2 - 7 <= width;
    if (fits) add(svg, "text", { x: x(i), y: height - 6, "text-anchor": "middle" }, text);
  });
  // A lone case becomes a short stretch, since a band needs two points.
  const points = (values) =>
    values.length > 1
      ? values.map((value, i) => `${x(i)},${y(value)}`)
      : [-30, 30].map((side) => `${x(0) + side},${y(values[0])}`);
  return {
    x, y, slot,
    band: (low, high, fill, opacity) =>
      add(svg, "polygon", { points: [...points(low), ...points(high).reverse()].join(" "), fill, opacity }),
    line: (values, stroke) =>
      add(svg, "polyline", { points: points(values).join(" "), stroke, fill: "none", "stroke-width": 2 }),
  };
}

function drawFan(cases) {
  const svg = byId("fan"), level = (k) => cases.map((c) => data.fan[c][k]);
  const highest = (c) => Math.max(data.fan[c][4], data.obs[c], ...data.members[c]);
  const { x, y, slot, band, line } = chart(svg, cases, Math.max(1, ...cases.map(highest)), "Amount (mm)", 250);
  band(level(0), level(4), BLUE, 0.18);
  band(level(1), level(3), BLUE, 0.38);
  const half = Math.min(slot / 4, 5);
  cases.forEach((c, i) => {
    const dashes = data.members[c].filter((v) => v !== null).map((v) => `M${x(i) - half},${y(v)}h${2 * half}`);
    add(svg, "path", { d: dashes.join(""), stroke: "#6E6E6E", opacity: 0.6 });
  });
  line(level(2), BLUE);
  cases.forEach((c, i) => data.obs[c] === null || add(svg, "circle", { cx: x(i), cy: y(data.obs[c]), r: 3 }));
  byId("observed").hidden = cases.every((c) => data.obs[c] === null);
}

function drawChances(cases) {
  const { band, line } = chart(byId("chances"), cases, 100, "Chance (%)", 190);
  data.chances.forEach((all, t) => {
    const column = (k) => cases.map((c) => all[c][k]);
    if (all[0].length > 1) band(column(1), column(2), colourOf(t), 0.22);
    line(column(0), colourOf(t));
  });
}

function fillTable(cases) {
  const table = byId("numbers"), observed = cases.some((c) => data.obs[c] !== null);
  table.replaceChildren();
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  const chances = data.thresholds.map((_, t) => `Chance of ${overText(t)}`);
  for (const text of ["When", ...chances, "Median (mm)", "90% lie in (mm)", ...(observed ? ["Observed (mm)"] : [])])
    add(head, "th", { scope: "col" }, text);
  for (const c of cases) {
    const row = add(body, "tr"), [date, lead] = data.steps[data.step[c]], fan = data.fan[c].map((v) => v.toFixed(1));
    const when = add(row, "th", { scope: "row" }, date || leadText(lead));
    if (date && lead !== null) add(when, "small", {}, leadText(lead));
    for (const [p, ...ends] of data.chances.map((all) => all[c])) {
      const cell = add(row, "td", {}, `${percent(p)}%`), [low, high] = ends.map(percent);
      if (low !== high) add(cell, "small", {}, `${low} to ${high}`);
    }
    add(row, "td", {}, fan[2]);
    add(row, "td", {}, `${fan[0]} to ${fan[4]}`);
    if (observed) add(row, "td", {}, data.obs[c]?.toFixed(1) ?? "–");
  }
}

function shade(p) {
  const at = (p / 100) * (SHADES.length - 1), i = Math.min(Math.floor(at), SHADES.length - 2);
  const part = (hex, k) => parseInt(hex.slice(1 + 2 * k, 3 + 2 * k), 16);
  return `rgb(${[0, 1, 2].map((k) => part(SHADES[i], k) + (at - i) * (part(SHADES[i + 1], k) - part(SHADES[i], k)))})`;
}

const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
const spread = (values) => extent(values).reduce((low, high) => high - low);
const placed = range(0, data.stations.length).filter((s) => data.latitude[s] !== null && data.longitude[s] !== null);
const north = placed.map((s) => data.latitude[s]);
// Longitudes are counted whichever way keeps the places together.
const east = [0, 180]
  .map((turn) => placed.map((s) => ((data.longitude[s] + 720 + turn) % 360) - turn))
  .sort((a, b) => spread(a) - spread(b))[0];
let pixels = [];

function drawMap() {
  const canvas = byId("map"), width = canvas.clientWidth, margin = 30, pen = canvas.getContext("2d");
  const [[south, top], [west, right]] = [extent(north), extent(east)];
  const squeeze = Math.max(Math.cos(((south + top) * Math.PI) / 360), 0.2);
  const across = (right - west) * squeeze || 1e-6, along = top - south || 1e-6;
  const scale = Math.min((width - 2 * margin) / across, (1.1 * width - 2 * margin) / along);
  const height = Math.max(along * scale + 2 * margin, 120);
  const x = (value) => width / 2 + (value - (west + right) / 2) * squeeze * scale;
  const y = (value) => height / 2 - (value - (south + top) / 2) * scale;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [columns, rows] = [new Set(east).size, new Set(north).size];
  const isRegular = columns > 2 && rows > 2 && columns * rows < 2 * placed.length;
  const side = scale * Math.sqrt((across * along) / placed.length), isDense = placed.length > 1500;
  const [w, h] = isRegular ? [(across * scale) / (columns - 1), (along * scale) / (rows - 1)] : [1.2 * side, 1.2 * side];
  const [step, threshold] = [+byId("when").value, +byId("threshold").value];
  pixels = placed.map((_, i) => [x(east[i]), y(north[i])]);
  placed.forEach((place, i) => {
    const c = casesOf(place).find((own) => data.step[own] === step), [px, py] = pixels[i];
    pen.fillStyle = c === undefined ? "#f3f3f3" : shade(data.chances[threshold][c][0]);
    if (isRegular || isDense) return pen.fillRect(px - w / 2, py - h / 2, w + 0.6, h + 0.6);
    pen.beginPath();
    pen.arc(px, py, Math.min(Math.max(side / 3, 3), 7), 0, 7);
    pen.strokeStyle = "#888";
    pen.fill();
    pen.stroke();
  });
  Object.assign(pen, { fillStyle: "#444", strokeStyle: "#D55E00", lineWidth: 2.5, font: "11px sans-serif" });
  const degrees = (value, signs) => `${+Math.abs(value).toFixed(1)}°${signs[+(value < 0)]}`;
  const corner = (latitude, longitude) => `${degrees(latitude, "NS")} ${degrees(((longitude + 540) % 360) - 180, "EW")}`;
  pen.fillText(corner(top, west), 4, 13);
  pen.textAlign = "right";
  pen.fillText(corner(south, right), width - 4, height - 5);
  if (placed.includes(station)) {
    pen.beginPath();
    pen.arc(...pixels[placed.indexOf(station)], 10, 0, 7);
    pen.stroke();
  }
  byId("map-title").textContent = `Chance of ${overText(threshold)}: ${stepText(data.steps[step])}`.replace(/: $/, "");
}

function listStations() {
  const wanted = byId("search").value.toLowerCase();
  const found = range(0, data.stations.length).filter((s) => nameOf(s).toLowerCase().includes(wanted));
  byId("station").replaceChildren();
  for (const s of found) add(byId("station"), "option", { value: s }, nameOf(s));
  return found;
}

function show(place = station) {
  const cases = casesOf((station = place));
  byId("station").value = place;
  byId("name").textContent = nameOf(place);
  drawFan(cases);
  drawChances(cases);
  fillTable(cases);
  if (placed.length > 1) drawMap();
}

data.thresholds.forEach((_, t) => {
  add(byId("threshold"), "option", { value: t }, overText(t));
  const entry = add(byId("chances-key"), "span");
  add(entry, "i", { style: `background:${colourOf(t)}` });
  entry.append(overText(t));
});
byId("scale").style.background = `linear-gradient(to right, ${SHADES})`;
Object.assign(byId("when"), { max: data.steps.length - 1, hidden: data.steps.length < 2, oninput: drawMap });
// A run begins with its first step, and a series of runs ends with its latest.
byId("when").value = new Set(data.steps.map(([, lead]) => lead)).size > 1 ? 0 : data.steps.length - 1;
byId("places").hidden = placed.length < 2;
byId("chooser").hidden = data.stations.length < 2;
byId("threshold").onchange = drawMap;
byId("station").onchange = (event) => show(+event.target.value);
byId("search").oninput = () => show(listStations()[0]);
byId("map").onclick = ({ offsetX, offsetY }) => {
  const distances = pixels.map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
  byId("search").value = "";
  listStations();
  show(placed[distances.indexOf(extent(distances)[0])]);
};
addEventListener("resize", () => show());
listStations();
show();
