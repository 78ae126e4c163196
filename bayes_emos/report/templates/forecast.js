function fillOutlook() {
  for (const { view, place, step, risk, unusual } of data.outlook) {
    const own = data.views[view], fan = casesOf(place, own)[step].fan;
    const button = add(add(byId("outlook"), "li"), "button", { type: "button" });
    const likely = `median ${mm(fan[2])}\u00a0mm, up to ${mm(fan[4])}`;
    add(button, "b", {}, known(risk) ? `${percent(100 * risk)}%` : `${mm(fan[4])}\u00a0mm`);
    const text = add(button, "span", {}, `${nameOf(place)}, ${own.steps[step].text}`);
    add(text, "small", {}, known(risk) ? `chance of over ${mm(unusual)}\u00a0mm in ${own.label}; ${likely}` : `in ${own.label}: ${likely}`);
    button.onclick = () => {
      choose({ view, place, step });
      byId("name").scrollIntoView({ block: "center" });
    };
  }
}

function fillTable(cases) {
  const columns = [
    ["Amount (mm)", (c) => [mm(c.fan[2]), `${mm(c.fan[0])} to ${mm(c.fan[4])}`]],
    cases.some((c) => known(c?.normal?.[1])) && ["Normal (mm)", (c) => [mm(c.normal[1]), `${mm(c.normal[0])} to ${mm(c.normal[2])}`]],
    cases.some((c) => known(c?.obs)) && ["Observed (mm)", (c) => [known(c.obs) ? `${+c.obs.toFixed(1)}` : "–"]],
    ...data.thresholds.map((_, t) => [
      `Chance of ${overText(t)}`,
      ({ chances, amounts }) => {
        const [chance, low, high] = chances[t].map(percent);
        const detail = isPercentile(t) ? `of over ${mm(amounts[t])}\u00a0mm` : low !== high && `${low} to ${high}`;
        return known(chances[t][0]) ? [`${chance}%`, detail] : ["–"];
      },
    ]),
    cases.some((c) => c?.share < 1) && ["Weight present", (c) => [`${(100 * c.share).toFixed(0)}%`]],
  ].filter(Boolean);
  const table = byId("numbers");
  table.replaceChildren();
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const text of ["When", ...columns.map(([name]) => name)]) add(head, "th", { scope: "col" }, text);
  cases.forEach((c, i) => {
    const row = add(body, "tr"), { text, lead } = steps()[i];
    add(add(row, "th", { scope: "row" }, text), "small", {}, lead);
    if (!c) return add(row, "td", { colspan: columns.length, class: "gap" }, "no forecast");
    for (const [name, values] of columns) {
      const [value, detail] = values(c), cell = add(row, "td", { "data-name": name.replace(" of ", " ") }, value);
      if (detail) add(cell, "small", {}, detail);
    }
  });
}

function listPlaces() {
  const wanted = byId("search").value.toLowerCase();
  const found = range(data.places.length).filter((place) => nameOf(place).toLowerCase().includes(wanted));
  byId("station").replaceChildren();
  for (const place of found) add(byId("station"), "option", { value: place }, nameOf(place));
  return found;
}

function show(change = {}) {
  const cases = casesOf(Object.assign(state, change).place);
  Object.assign(byId("when"), { max: steps().length - 1, hidden: steps().length < 2 });
  const controls = { station: state.place, view: state.view, threshold: state.threshold, when: state.step };
  for (const [id, value] of Object.entries(controls)) byId(id).value = value;
  byId("name").textContent = nameOf(state.place);
  drawFan(cases);
  drawRunningTotal(state.place);
  drawChances(cases);
  fillTable(cases);
  if (data.map) drawMap();
}

/** Show a place that the search may have hidden. */
function choose(change) {
  byId("search").value = "";
  listPlaces();
  show(change);
}

data.thresholds.forEach((_, t) => add(byId("threshold"), "option", { value: t }, overText(t)));
data.views.forEach(({ label }, v) => add(byId("view"), "option", { value: v }, `Totals over ${label}`));
CLASSES.forEach((least, k) => add(byId("scale"), "span", { style: `border-color:${SHADES[k]}` }, `${least}%`));
byId("places").hidden = !data.map;
byId("search").hidden = byId("station").hidden = data.places.length < 2;
byId("view").hidden = data.views.length < 2;
byId("threshold").onchange = ({ target }) => show({ threshold: +target.value });
byId("when").oninput = ({ target }) => show({ step: +target.value });
byId("station").onchange = ({ target }) => show({ place: +target.value });
byId("search").oninput = () => show({ place: listPlaces()[0] ?? state.place });
byId("map").onclick = ({ offsetX, offsetY }) => choose({ place: placeAt(offsetX, offsetY) });
// All views end with the same step, so the step is counted from the end.
byId("view").onchange = ({ target }) =>
  show({ view: +target.value, step: Math.max(0, state.step + data.views[target.value].steps.length - steps().length) });
addEventListener("resize", () => show());
fillOutlook();
choose({});
