"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("content").textContent);
const BLUE = data.colours[0], SAND = "#D9CBA8", BROWN = "#8A7440", GREY = "#6E6E6E", RED = "#D55E00";

/** What is on show: positions in the lists of views, places, steps and thresholds. */
const { view, place, step } = data.outlook[0];
const state = { view, place, step, threshold: data.threshold };

/** Append an element. Text is only ever set as text, so that no name can be markup. */
function add(parent, tag, attributes = {}, text = "") {
  const made = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

const range = (count) => Array.from({ length: count }, (_, i) => i);
const known = (value) => value !== null && value !== undefined;
const steps = () => data.views[state.view].steps;
/** A place's entry for each step of a view, with null where it has no forecast. */
const along = (cells, place, count) => cells.slice(place * count, (place + 1) * count);
const casesOf = (place, view = data.views[state.view]) => along(view.cases, place, view.steps.length);
const isArea = (place) => "stations" in data.places[place];
const nameOf = (place) => (data.places[place].name || "The forecast") + (isArea(place) ? " (area)" : "");
const colourOf = (threshold) => data.colours[threshold % data.colours.length];
const isPercentile = (threshold) => data.thresholds[threshold].startsWith("p");
const overText = (t) => `over ${data.thresholds[t]}${isPercentile(t) ? "" : "\u00a0mm"}`;
const percent = (p) => (!known(p) ? "–" : p < 0.5 ? "<1" : p >= 99.5 ? ">99" : p.toFixed(0));
const mm = (amount) => (!known(amount) ? "–" : amount > 0 && amount < 0.05 ? "<0.1" : `${+amount.toFixed(amount < 10 ? 1 : 0)}`);

/** Fill a legend. An entry is the style of its mark and its text; one that is false is left out. */
function legend(id, entries) {
  byId(id).replaceChildren();
  for (const [style, text] of entries.filter(Boolean)) {
    const entry = add(byId(id), "span");
    add(entry, "i", { style });
    entry.append(text);
  }
}

const MARK = {
  band: (colour, opacity = 1) => `background:${colour};opacity:${opacity}`,
  line: (colour, style = "solid") => `height:0;border-top:2px ${style} ${colour}`,
  dot: (fill, rim = fill) => `width:.6em;height:.6em;border-radius:50%;background:${fill};border:2px solid ${rim}`,
};
