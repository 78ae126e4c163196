// Most chances of a heavy amount are small, so the classes are narrow at the low end.
const CLASSES = [0, 5, 10, 20, 35, 50, 70, 90];
const SHADES = ["#ffffff", "#ffffb2", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#081d58"];
const SEA = "#dde7ee", LAND = "#f4f1e9";
const placed = range(data.places.length).filter((place) => known(data.map?.places[place][0]));

function trace(pen, points) {
  pen.beginPath();
  for (let i = 0; i < points.length; i += 2) pen.lineTo(points[i], points[i + 1]);
}

function drawLand(pen, pixel) {
  const [width, height] = data.map.size;
  Object.assign(pen, { fillStyle: SEA, strokeStyle: "#8fa3b0", lineWidth: pixel });
  pen.fillRect(0, 0, width, height + 1);
  for (const [isWater, points] of data.map.shores) {
    trace(pen, points);
    pen.fillStyle = isWater ? SEA : LAND;
    pen.fill();
    pen.stroke();
  }
  pen.strokeStyle = "#b9ad98";
  for (const points of data.map.borders) trace(pen, points), pen.stroke();
}

function drawCorners(pen, pixel) {
  const degrees = (value, signs) => `${+Math.abs(value).toFixed(1)}°${signs[+(value < 0)]}`;
  const [first, last] = data.map.corners.map(([north, east]) => `${degrees(north, "NS")} ${degrees(((east + 540) % 360) - 180, "EW")}`);
  Object.assign(pen, { fillStyle: "#444", font: `${11 * pixel}px sans-serif` });
  pen.fillText(first, 4 * pixel, 13 * pixel);
  pen.textAlign = "right";
  pen.fillText(last, data.map.size[0] - 4 * pixel, data.map.size[1] - 5 * pixel);
}

function drawMap() {
  const canvas = byId("map"), pen = canvas.getContext("2d"), [width, height] = data.map.size;
  const pixel = width / canvas.clientWidth, at = (place) => data.map.places[place];
  [canvas.width, canvas.height] = [width, height].map((side) => (side / pixel) * devicePixelRatio);
  pen.scale(devicePixelRatio / pixel, devicePixelRatio / pixel);
  drawLand(pen, pixel);

  const stations = placed.filter((place) => !isArea(place)), areas = placed.filter(isArea);
  const chanceAt = (place) => casesOf(place)[state.step]?.chances[state.threshold][0];
  const radius = Math.min(Math.max((0.3 * Math.sqrt((width * height) / stations.length)), 1.5 * pixel), 6.5 * pixel);
  const circle = (place, size) => (pen.beginPath(), pen.arc(...at(place), size, 0, 7));
  // The likeliest come last, so that they lie on top.
  for (const place of [stations, areas].flatMap((own) => own.toSorted((a, b) => (chanceAt(a) ?? -1) - (chanceAt(b) ?? -1)))) {
    const [x, y] = at(place), chance = chanceAt(place), side = 10 * pixel;
    if (isArea(place)) trace(pen, [x, y - side, x + side, y, x, y + side, x - side, y, x, y - side]);
    else circle(place, known(chance) ? radius : radius / 2);
    pen.fillStyle = known(chance) ? SHADES[CLASSES.findLastIndex((least) => chance >= least)] : "#999";
    pen.strokeStyle = isArea(place) ? "#000" : "#777";
    pen.fill();
    if (isArea(place) || radius > 3 * pixel) pen.stroke();
  }
  pen.strokeStyle = RED;
  const parts = (data.places[state.place].stations ?? []).filter((place) => known(at(place)[0]));
  for (const place of parts) circle(place, radius + 1.5 * pixel), pen.stroke();
  pen.lineWidth = 2.5 * pixel;
  if (placed.includes(state.place)) circle(state.place, (isArea(state.place) ? 13 : 10) * pixel), pen.stroke();
  drawCorners(pen, pixel);

  const span = state.view ? ` in ${data.views[state.view].label}` : "";
  byId("map-title").textContent = `Chance of ${overText(state.threshold)}${span}: ${steps()[state.step].text}`;
  legend("map-key", [
    [MARK.dot("#fff", "#777"), "station"],
    areas.length && ["width:.6em;height:.6em;border:1px solid #000;rotate:45deg", "area"],
    [MARK.dot("none", RED), "chosen"],
    parts.length && [`${MARK.dot("none", RED)};border-width:1px`, "its stations"],
    placed.some((place) => !known(chanceAt(place))) && ["width:.5em;height:.5em;border-radius:50%;background:#999", "no value"],
    [`${MARK.band(SEA)};border:1px solid #8fa3b0`, "water"],
    data.map.borders.length && [MARK.line("#b9ad98"), "border"],
  ]);
}

/** The place nearest to a point of the canvas. */
function placeAt(x, y) {
  const pixel = data.map.size[0] / byId("map").clientWidth;
  const distance = (place) => Math.hypot(data.map.places[place][0] - x * pixel, data.map.places[place][1] - y * pixel);
  return placed.reduce((best, place) => (distance(place) < distance(best) ? place : best));
}

