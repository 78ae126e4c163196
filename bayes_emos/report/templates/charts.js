/** Draw the axes for these steps, and give what places values on them. */
function chart(svg, steps, top, label, height) {
  const width = svg.clientWidth, [left, above, below] = [36, 22, 36];
  const slot = (width - left - 8) / steps.length, rough = top / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const tick = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  const most = Math.ceil(top / tick) * tick;
  const x = (i) => left + slot * (i + 0.5);
  const y = (value) => height - below - ((height - below - above) * value) / most;
  svg.replaceChildren();
  svg.setAttribute("height", height);
  add(svg, "text", { x: 0, y: 11 }, label);
  for (const value of range(Math.round(most / tick) + 1).map((i) => i * tick)) {
    add(svg, "line", { x1: left, x2: width - 8, y1: y(value), y2: y(value), stroke: "#e2e2e2" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, +value.toPrecision(3));
  }
  const room = 6.4 * Math.max(...steps.flatMap((own) => own.tick.map((text) => text.length))) + 5;
  steps.forEach((own, i) => {
    if (i % Math.ceil(room / slot) || x(i) + room / 2 - 4 > width) return;
    own.tick.forEach((text, k) => add(svg, "text", { x: x(i), y: height - 20 + 14 * k, "text-anchor": "middle" }, text));
  });

  /** The stretches of steps with no gap, so that nothing is drawn across a missing one. */
  const stretches = (values) =>
    range(values.length)
      .filter((i) => known(values[i]))
      .reduce((found, i) => (known(values[i - 1]) ? found.at(-1).push(i) : found.push([i]), found), []);
  // A lone step becomes a short stretch, since a band needs two points.
  const points = (own, values) =>
    own.length > 1
      ? own.map((i) => `${x(i)},${y(values[i])}`)
      : [-1, 1].map((side) => `${x(own[0]) + side * Math.min(30, slot / 3)},${y(values[own[0]])}`);
  const band = (low, high, fill, opacity) =>
    stretches(low).forEach((own) =>
      add(svg, "polygon", { points: [...points(own, low), ...points(own, high).reverse()].join(" "), fill, opacity }));
  const line = (values, stroke, dashes = "none") =>
    stretches(values).forEach((own) =>
      add(svg, "polyline", { points: points(own, values).join(" "), stroke, fill: "none", "stroke-width": 2, "stroke-dasharray": dashes }));
  return {
    x, y, slot, band, line,
    fan(rows) {
      const level = (k) => rows.map((row) => row?.[k]);
      band(level(0), level(4), BLUE, 0.2);
      band(level(1), level(3), BLUE, 0.38);
      line(level(2), BLUE);
    },
    dots: (values) => values.forEach((v, i) => known(v) && add(svg, "circle", { cx: x(i), cy: y(v), r: 3 })),
    gaps: (rows) => rows.forEach((row, i) => row || add(svg, "text", { x: x(i), y: y(0) - 4, "text-anchor": "middle", class: "gap" }, "×")),
  };
}

const FAN_KEY = [[MARK.band(BLUE, 0.2), "90% of outcomes"], [MARK.band(BLUE, 0.5), "50%"], [MARK.line(BLUE), "median"]];
const OBSERVED_KEY = [MARK.dot("#000"), "observed"], GAP_KEY = ["display:none", "× no forecast"];

function drawFan(cases) {
  const svg = byId("fan"), obs = cases.map((c) => c?.obs);
  const normal = (k) => cases.map((c) => c?.normal?.[k]), hasNormal = normal(1).some(known);
  const highest = (c) => (c ? Math.max(c.fan[4], c.obs, c.normal?.[2] ?? 0, ...c.members) : 0);
  const label = `Amount in ${data.views[state.view].label} (mm)`;
  const { x, y, slot, band, line, fan, dots, gaps } = chart(svg, steps(), Math.max(1, ...cases.map(highest)), label, 260);
  band(normal(0), normal(2), SAND, 0.55);
  line(normal(1), BROWN, "4 3");
  const half = Math.min(slot / 4, 5);
  cases.forEach((c, i) => {
    const dashes = (c?.members ?? []).filter(known).map((v) => `M${x(i) - half},${y(v)}h${2 * half}`);
    add(svg, "path", { d: dashes.join(""), stroke: GREY, opacity: 0.6 });
  });
  fan(cases.map((c) => c?.fan));
  dots(obs);
  gaps(cases);
  legend("fan-key", [
    ...FAN_KEY,
    [`${MARK.line(GREY)};width:.6em;border-width:1px`, "raw members"],
    hasNormal && [MARK.band(SAND, 0.55), "normal, p10 to p90"],
    hasNormal && [MARK.line(BROWN, "dashed"), "normal median"],
    obs.some(known) && OBSERVED_KEY,
    cases.includes(null) && GAP_KEY,
  ]);
}

function drawChances(cases) {
  const { band, line, gaps } = chart(byId("chances"), steps(), 100, "Chance (%)", 200);
  data.thresholds.forEach((_, t) => {
    const column = (k) => cases.map((c) => c?.chances[t][k]);
    band(column(1), column(2), colourOf(t), 0.22);
    line(column(0), colourOf(t));
  });
  gaps(cases);
  const hasBands = cases.some((c) => c?.chances[0].length > 1);
  legend("chances-key", [
    ...data.thresholds.map((_, t) => [MARK.line(colourOf(t)), overText(t)]),
    hasBands && [MARK.band(GREY, 0.25), "credible interval"],
  ]);
}

function drawRunningTotal(place) {
  const axis = data.views[0].steps, rows = along(data.running ?? [], place, axis.length);
  if ((byId("running-part").hidden = !rows.some(Boolean))) return;
  const obs = rows.map((row) => row?.[5]), top = Math.max(1, ...rows.flatMap((row) => row ?? []));
  const { fan, dots, gaps } = chart(byId("running"), axis, top, "Running total (mm)", 220);
  fan(rows);
  dots(obs);
  gaps(rows);
  legend("running-key", [...FAN_KEY, obs.some(known) && OBSERVED_KEY, rows.includes(null) && GAP_KEY]);
}

