// The page of one site.

import { caption, card, empty, facts, liveness, TONES } from "./cards.js";
import { html } from "./dom.js";
import { chips } from "./fleet.js";
import * as format from "./format.js";
import { forecast, mainsCycle, matrix, ownPeriod, runs } from "./model.js";
import { noiseMap, spectrum } from "./noise.js";
import { events, timeline } from "./timeline.js";

const TROUBLES = {
  offline: "The site has stopped, or has lost the broker.",
  silent: "No fresh model or link report is arriving.",
  "link lost": "The receiver is not locked, so no bit is being measured.",
  "no model": "The site measures, but its models do not arrive. Check the broker's ACL and its limit on size.",
  "store failing": "The site cannot write its store.",
  "target not met": "No mode meets the controller's target.",
};
const FALLBACKS = {
  offline: "the site is offline",
  stale: "the model is stale",
  no_model: "there is no model",
  changing: "the line is changing",
  target_not_met: "no mode meets the target",
};

const back = () => html("a.back", { href: "#" }, "← All sites");

export const unknownSite = (name) => [back(), empty(`No site named ${name} has been heard.`)];

export function sitePage(site) {
  const parts = [timeline, overTheMains, runs, ownPeriod, matrix, forecast, spectrum, advice, events, link];
  const model = site.live.model ? site.model : null;
  const missing = [
    !site.model?.cycle && "periodic model", !site.model?.forecast && "scored forecast", !site.noise && "noise survey",
  ].filter(Boolean);
  return [
    html("div.heading", html("h1", site.site), chips(site), back()),
    html("div.notes",
      site.cautions.map((text) => html("p.note.caution", html("b", "Caution: "), text)),
      site.troubles.map((trouble) => TROUBLES[trouble] && html("p.note", TROUBLES[trouble])),
      model?.verdict && html(`p.note.verdict.${TONES[model.tone]}`, html("b", "Verdict: "), model.verdict_text),
      model?.warnings.map((text) => html("p.note", text)),
      model?.interval_note && html("p.note.idle", model.interval_note),
      site.probe_note && html("p.note.virtual", site.probe_note)),
    headlines(site),
    html("div.cards", parts.map((part) => part(site))),
    missing.length > 0 && caption(`This site has sent no ${missing.join(", and no ")}.`),
  ];
}

/** One above the other, so that a phase is at the same place in both. */
function overTheMains(site) {
  const cards = [mainsCycle(site), noiseMap(site)].filter(Boolean);
  return cards.length > 1 ? html("div.stack", cards) : cards;
}

/** Only live figures stand here. */
function headlines(site) {
  const [model, link, advice] = ["model", "link", "advice"].map((kind) => (site.live[kind] ? site[kind] : null));
  const tile = (name, value, detail) => html("div", html("dt", name), html("dd.value", value), html("dd", detail));
  return html("dl.tiles",
    tile("Error probability", format.boundedRate(site.rate, site.is_bound, 3),
      site.is_bound ? "too few errors" : model?.interval_text),
    tile("Mean burst", model?.mean_burst_bits ? `${format.number(model.mean_burst_bits)} bits` : format.UNKNOWN,
      model && `model ${model.sequence ?? ""}, ${format.duration(site.age_s)} old`),
    tile("SNR", format.decibels(link?.snr_db), link && (link.locked ? "locked" : "not locked")),
    tile("Advised goodput", format.scaled(advice?.goodput_bps, "bit/s"), advice && format.mode(advice)));
}

function advice(site) {
  const { advice } = site;
  return card("advice", "Advice", liveness(site, "advice"), advice ? [
    html("p.lead", `${format.mode(advice)} · depth ${advice.depth}`),
    advice.reason !== "model" && html("p", `This is the most robust mode, because ${FALLBACKS[advice.reason]}.`),
    facts({
      Goodput: format.scaled(advice.goodput_bps, "bit/s"),
      Latency: format.scaled(advice.latency_s, "s"),
      "Predicted frame loss": format.rate(advice.frame_error_rate),
      Target: format.rate(advice.target_frame_error_rate),
    }),
  ] : caption("None has come. Advice is given by the controller, edgeplc advise."));
}

const link = (site) =>
  site.link && card("link", "Link", liveness(site, "link", site.link_age_s),
    facts({ ...site.link_figures, Profile: site.model?.profile }),
    caption("Counts are since the site's daemon started."));
