// A site's error rate over time, and its events.

import { caption, card, empty } from "./cards.js";
import { legend, line, logAxis, multiples, plot, strip, tips } from "./chart.js";
import { html, svg } from "./dom.js";
import * as format from "./format.js";

const SPANS = [[900, "15 min"], [10800, "3 h"], [86400, "24 h"]];
const TICKS_S = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const MIN_SPAN_S = 60;

const tone = ({ kind }) => (kind === "channel_changed" ? "warn" : kind.endsWith("_back") ? "good" : "bad");

function timeAxis(startS, endS) {
  const zoneS = -60 * new Date(1000 * endS).getTimezoneOffset();
  const ticks = (count) => {
    const stepS = TICKS_S.find((step) => step * count >= endS - startS) ?? TICKS_S.at(-1);
    return multiples(startS + zoneS, endS + zoneS, stepS)
      .map((localS) => [localS - zoneS, format.clock(localS - zoneS, stepS < 60)]);
  };
  return { ticks, share: (timeS) => (timeS - startS) / (endS - startS) };
}

const records = (columns) => {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, index) =>
    Object.fromEntries(names.map((name) => [name, columns[name][index]])));
};

export function timeline(site) {
  const [steps, points] = [records(site.history.measured), records(site.history.model)];
  const spans = html("span.spans", SPANS.map(([spanS, text]) =>
    html("button", { "data-span": spanS, "aria-pressed": String(spanS === site.span_s) }, text)));
  return card("timeline.wide", "Error rate", { extra: spans },
    steps.length || points.length ? chart(site, steps, points) : empty("Nothing was heard in this time."));
}

function chart(site, steps, points) {
  const oldestS = site.now_s - site.span_s;
  const events = site.events.filter((event) => event.time_s > oldestS);
  const firstsS = [steps[0]?.start_s, points[0]?.time_s, events.at(-1)?.time_s, site.now_s - MIN_SPAN_S];
  const startS = Math.max(Math.min(...firstsS.filter(Boolean)), oldestS);
  const measured = steps.filter((step) => step.rate != null);
  const unmeasured = steps.filter((step) => step.rate == null);
  const rates = [...measured, ...points].map((each) => each.rate);
  const y = logAxis(rates, { margin: 0.3 });
  const showsLimit = y.share(site.high_error_rate) <= 1 && y.share(site.high_error_rate) > 0.1;
  const modelLine = (frame, style, isBound) => line(style, points.flatMap((point, index) => {
    const starts = !point.is_joined || points[index - 1].is_bound !== isBound;
    return point.is_bound === isBound ? [[frame.x(point.time_s), frame.y(point.rate), starts]] : [];
  }));
  const draw = (frame) => [
    svg("g", merged(unmeasured).map(([fromS, toS]) => strip("unmeasured", frame, frame.x(fromS), frame.x(toS)))),
    svg("path.limit", { d: showsLimit ? `M${frame.left} ${frame.y(site.high_error_rate)}H${frame.right}` : "" }),
    line("measured", measured.flatMap((step, index) => [
      [frame.x(step.start_s), frame.y(step.rate), !touches(measured[index - 1]?.end_s, step.start_s)],
      [frame.x(step.end_s), frame.y(step.rate)],
    ])),
    modelLine(frame, "model", false),
    modelLine(frame, "bound", true),
    tips(frame, steps.length
      ? steps.map((step) => [frame.x((step.start_s + step.end_s) / 2), stepTip(step)])
      : points.map((point) => [frame.x(point.time_s), pointTip(point)])),
    svg("g", events.map((event) => svg(`g.event.${tone(event)}`,
      { "data-tip": `${format.clock(event.time_s)}  ${event.message}` },
      svg("path", { d: `M${frame.x(event.time_s)} ${frame.top}V${frame.bottom}` }),
      svg("circle", { cx: frame.x(event.time_s), cy: frame.top - 6, r: 5 })))),
  ];
  return [
    plot({ id: "rate-plot", title: "Error rate over time", height: 200, x: timeAxis(startS, site.now_s), y, draw }),
    legend(
      measured.length && ["measured", "measured"],
      points.some((point) => !point.is_bound) && ["model", "model Pₑ"],
      points.some((point) => point.is_bound) && ["bound", "upper bound: too few errors"],
      showsLimit && ["limit", "high"],
      unmeasured.length && ["unmeasured", "no bit measured"]),
  ];
}

const touches = (endS, startS) => Math.abs(startS - endS) < 0.01;

function merged(steps) {
  const spans = [];
  for (const { start_s: startS, end_s: endS } of steps) {
    if (touches(spans.at(-1)?.[1], startS)) spans.at(-1)[1] = endS;
    else spans.push([startS, endS]);
  }
  return spans;
}

const stepTip = ({ start_s: startS, end_s: endS, rate }) =>
  `${format.clock(startS)}–${format.clock(endS)}  ${rate == null ? "no bit measured" : `measured ${format.rate(rate, 3)}`}`;
const pointTip = (point) =>
  `${format.clock(point.time_s)}  model ${format.boundedRate(point.rate, point.is_bound, 3)}`;

export function events(site) {
  const item = (event) => html(`li.${tone(event)}`,
    html("time", { title: new Date(1000 * event.time_s).toString() },
      site.now_s - event.time_s < 43200 ? format.clock(event.time_s) : `${format.duration(site.now_s - event.time_s)} ago`),
    html("span", html("b", format.words(event.kind)), " ", event.message));
  return card("events", "Events", {},
    site.events.length ? html("ol", site.events.map(item)) : caption("None since the dashboard started."));
}
