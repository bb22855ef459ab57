// The pieces that every part of a site's page is made of.

import { linearAxis } from "./chart.js";
import { html } from "./dom.js";
import { chip } from "./fleet.js";
import * as format from "./format.js";

export const TONES = { good: "good", poor: "warn", neutral: "idle" };

/** `state` is from `liveness`. A card that is not live is greyed, and says so. */
export const card = (name, title, state, ...content) =>
  html(`section.card.${name}`, { class: state.note && "stale" },
    html("div.title", html("h2", title), state.note && chip("idle", state.note), state.extra),
    html("div.content", content));

export function liveness(site, kind, ageS, extra) {
  const age = ageS == null ? "" : `: ${format.duration(ageS)} old`;
  return { note: site[kind] && !site.live[kind] ? `not live${age}` : null, extra };
}

/** The one axis of every plot over the mains cycle. Its values are shares of the cycle. */
export const mainsAxis = {
  ...linearAxis(0, 1, "Phase of the mains cycle"),
  ticks: () => [0, 90, 180, 270, 360].map((degrees) => [degrees / 360, `${degrees}°`]),
};

export const caption = (...text) => html("p.caption", text);
export const empty = (text) => html("p.empty", text);

/** Leaves out what is not known. */
export const facts = (entries) =>
  html("dl.facts", Object.entries(entries)
    .filter(([, value]) => value && value !== format.UNKNOWN)
    .map(([name, value]) => html("div", html("dt", name), html("dd", value))));

export const table = (headings, rows) =>
  html("div.scroll", html("table",
    html("thead", html("tr", headings.map((text) => html("th", text)))),
    html("tbody", rows.map(([first, ...rest]) => html("tr", html("th", first),
      rest.map((cell) => (cell instanceof Element ? cell : html("td", cell))))))));
