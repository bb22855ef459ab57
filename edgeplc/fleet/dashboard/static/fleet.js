// The list of sites. The server has put those in trouble first.

import { extent, line } from "./chart.js";
import { html, svg } from "./dom.js";
import * as format from "./format.js";

const GRAVE = ["offline", "silent", "link lost", "no model", "store failing"];
const TREND = { width: 112, height: 26, minSpanS: 60 };

const tone = (trouble) => (GRAVE.includes(trouble) ? "bad" : "warn");
const siteTone = (row) => (row.troubles.length ? tone(row.troubles[0]) : row.is_reporting ? "good" : "idle");
export const chip = (style, text) => html(`span.chip.${style}`, text);
export const siteLink = (name) => `#site=${encodeURIComponent(name)}`;

export function chips(row) {
  const calm = row.transmits_only ? "transmitting" : row.is_reporting ? "ok" : "waiting";
  const others = row.troubles.filter((trouble) => trouble !== "caution");
  return html("span.chips",
    row.cautions.length > 0 && html("span.chip.warn", { title: row.cautions.join(" ") }, "caution"),
    others.map((trouble) => chip(tone(trouble), trouble)),
    !row.troubles.length && chip(siteTone(row), calm),
    row.is_virtual && chip("virtual", "virtual probe"));
}

export function summary(fleet) {
  const troubles = Object.entries(fleet.troubles);
  const troubled = troubles.reduce((sum, [, sites]) => sum + sites, 0);
  return [
    html("h1", `${format.count(fleet.sites)} site${fleet.sites === 1 ? "" : "s"}`,
      fleet.sites > 0 && html("small", `${troubled ? format.count(troubled) : "none"} in trouble`)),
    html("span.chips", troubles.map(([name, sites]) => chip(tone(name), `${format.count(sites)} ${name}`))),
  ];
}

export function rows(fleet, chosen) {
  if (!fleet.rows.length) {
    return html("p.empty", fleet.sites ? "No site has that name." : "No site has been heard yet.");
  }
  const spanS = Math.max(TREND.minSpanS, ...fleet.rows.map((row) => row.trend.age_s[0] ?? 0));
  const headings = {
    name: "Site", state: "State", trend: `Last ${format.duration(spanS)}`, rate: "Pₑ",
    snr: "SNR", fit: "Fit", mode: "Advice", age: "Model age",
  };
  return [
    html("div.list",
      html("div.row.heading", { "aria-hidden": "true" },
        Object.entries(headings).map(([style, text]) => html(`span.${style}`, text))),
      fleet.rows.map((row) => siteRow(row, spanS, row.site === chosen))),
    pager(fleet),
  ];
}

const siteRow = (row, spanS, isChosen) =>
  html("a.row", { href: siteLink(row.site), class: siteTone(row), "aria-current": isChosen && "page" },
    html("span.name", { title: row.site }, row.site),
    html("span.state", chips(row)),
    html("span.trend", trend(row.trend, spanS)),
    html("span.rate", format.boundedRate(row.rate, row.is_bound)),
    html("span.snr", format.decibels(row.snr_db)),
    html("span.fit", row.fit ?? format.UNKNOWN, row.is_periodic && html("small", " periodic")),
    html("span.mode", row.advice ? format.mode(row.advice) : format.UNKNOWN,
      row.advice && row.advice.reason !== "model" && html("small", " fallback")),
    html("span.age", format.duration(row.age_s)));

/** On a logarithmic scale of at least a decade, so that a steady line looks steady. */
function trend({ age_s: ages, rate: rates, holes }, spanS) {
  const { width, height } = TREND;
  const powers = rates.map((rate) => Math.log10(Math.max(rate, 1e-12)));
  const [low, high] = extent(powers);
  const points = powers.map((power, index) => [
    (2 + (width - 4) * (1 - Math.max(ages[index], 0) / spanS)).toFixed(1),
    (height / 2 - ((height - 4) * (power - (low + high) / 2)) / Math.max(high - low, 1)).toFixed(1),
    holes.includes(index),
  ]);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": "true" }, line("model", points));
}

function pager({ page, found, rows_a_page: size }) {
  const [first, last] = [page * size + 1, Math.min((page + 1) * size, found)];
  return found > size && html("div.pager",
    html("button", { "data-page": page - 1, disabled: page === 0 }, "Previous"),
    `${format.count(first)}–${format.count(last)} of ${format.count(found)}`,
    html("button", { "data-page": page + 1, disabled: last === found }, "Next"));
}

export function skipped(fleet) {
  const listed = (counts) =>
    Object.entries(counts).map(([cause, n]) => `${format.count(n)} ${format.words(cause)}`).join(", ");
  const [messages, others] = [listed(fleet.skipped), listed(fleet.discarded)];
  return [
    messages && `Skipped messages: ${messages}. The last was ${fleet.last_skipped}. `,
    others && `Discarded: ${others}.`,
  ];
}
