// The cards about a site's newest model: Λ, its runs, its cycle and the forecast.

import { caption, card, empty, liveness, mainsAxis, table } from "./cards.js";
import { dots, legend, line, linearAxis, logAxis, plot, tips } from "./chart.js";
import { html, svg } from "./dom.js";
import * as format from "./format.js";

const state = (site) => liveness(site, "model", site.age_s);
// Of the shading: a step for each decade.
const HEAT_STEPS = 4;
const MAX_STATES_IN_HALF = 4;

export function matrix(site) {
  const { model } = site;
  if (!model?.states) {
    const bound = model?.is_bound ? ` Pₑ is below ${format.rate(model.rate)}.` : "";
    return card("matrix", "Λ", state(site),
      empty(model ? `The errors are too few for a model.${bound}` : "No model has come."));
  }
  const heat = (value) => Math.max(HEAT_STEPS + Math.ceil(Math.log10(value)), 1);
  const cell = (value) => html(`td.heat-${value ? heat(value) : 0}`, format.probability(value));
  const name = model.states.length > MAX_STATES_IN_HALF ? "matrix.wide" : "matrix";
  return card(name, "Λ", state(site),
    table(["from", ...model.states.map((name) => `to ${name}`), "share"],
      model.transition.map((row, index) =>
        [model.states[index], ...row.map(cell), format.probability(model.stationary[index])])),
    caption("A state that starts with 0 emits right bits, and any other emits errors. ",
      model.cycle && "This is one model for all phases, and the periodic model is better. ", model.reason_of_matrix));
}

export function runs(site) {
  const found = site.model?.runs;
  if (!found) return null;
  const { lengths_bits: lengths, measured, model, memoryless } = found;
  const draw = (frame) => {
    const points = (shares) => shares.map((share, index) => [frame.x(lengths[index]), frame.y(share)]);
    return [
      line("reference", points(memoryless)), line("model", points(model)), dots("measured", points(measured)),
      tips(frame, lengths.map((length, index) => [frame.x(length),
        `m = ${format.count(length)}  measured ${format.number(measured[index])}, model ${format.number(model[index])}`])),
    ];
  };
  const title = "Error-free runs";
  return card("runs", title, state(site),
    plot({ id: "runs-plot", title, x: logAxis(lengths, { label: "m (bits)", decades: 16 }), y: linearAxis(0, 1), draw }),
    legend(["measured.dot", "measured"], ["model", "Λ"], ["reference", "memoryless"]),
    caption("Pr(0ᵐ | 1): the chance that at least m right bits follow an error."));
}

/** The periodic model, where its place in the mains cycle is not known. */
export function ownPeriod(site) {
  const found = site.model?.cycle;
  return found && !found.is_mains && byPhase("period", found, state(site));
}

export function mainsCycle(site) {
  if (site.model?.cycle?.is_mains) return byPhase("cycle", site.model.cycle, state(site));
  return site.counted_cycle && byPhase("cycle", site.counted_cycle, liveness(site, "link", site.link_age_s));
}

function byPhase(name, found, cardState) {
  const { title, phases, measured, model, edges } = found;
  const draw = (frame) => {
    const points = (rates) => rates.map((rate, index) => [frame.x(phases[index]), frame.y(rate)]);
    return [
      svg("g", edges.map((phase) => svg("path.edge", { d: `M${frame.x(phase)} ${frame.top}V${frame.bottom}` }))),
      line("model", points(model)), dots("measured", points(measured)),
      tips(frame, phases.map((phase, index) => [frame.x(phase),
        `measured ${format.rate(measured[index])}${model.length ? `, model ${format.rate(model[index])}` : ""}`])),
    ];
  };
  const x = found.is_mains ? mainsAxis : linearAxis(0, 1, "Phase (share of the model's period)");
  return card(name, title, cardState,
    plot({ id: `${name}-plot`, title, x, y: logAxis([...measured, ...model], { decades: 6 }), draw }),
    legend(measured.length && ["measured.dot", "measured error rate"],
      model.length && ["model", "periodic model"], edges.length && ["edge", "edge of a region"]),
    caption(found.caption));
}

export function forecast(site) {
  const found = site.model?.forecast;
  if (!found) return null;
  const rates = (score) => [score.predicted_frame_error_rate, score.counted_frame_error_rate];
  const [predicted, counted] = rates(found);
  const bar = (style, name, rate) => [
    html("span", name),
    svg("svg", { height: 14, "aria-hidden": "true" },
      svg(`rect.${style}`, { height: 14, rx: 3, width: `${(100 * rate) / (Math.max(predicted, counted) || 1)}%` })),
    html("b", format.percent(rate)),
  ];
  const independent = found.effective_frames == null ? "" : `, worth ${format.count(found.effective_frames)} independent ones`;
  return card("forecast", "Forecast", state(site),
    html("div.bars", bar("model", "predicted", predicted), bar("measured", "counted", counted)),
    found.codes && table(["reference code", "depth", "predicted", "counted"], found.codes.map((code) =>
      [`n ${code.n}, t ${code.t}`, String(code.depth), ...rates(code).map(format.percent)])),
    caption(`Frames that earlier models said would be lost, and those that then were: ${format.count(found.frames)} frames${independent}.`));
}
