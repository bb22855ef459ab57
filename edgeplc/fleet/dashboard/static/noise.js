// The noise survey: its spectrum, its tones and impulses, and how it follows the mains.

import { caption, card, facts, liveness, mainsAxis } from "./cards.js";
import { dots, extent, legend, line, linearAxis, plot, tips } from "./chart.js";
import { svg } from "./dom.js";
import * as format from "./format.js";

// A map of less contrast than this is not stretched, or chance would look like a pattern.
const MIN_CONTRAST_DB = 10;

function scales(noise) {
  const isCalibrated = noise.full_scale_dbuv != null;
  return {
    unit: isCalibrated ? "dBµV" : "dBFS",
    offsetDb: noise.full_scale_dbuv ?? 0,
    x: linearAxis(noise.low_hz / 1e3, noise.high_hz / 1e3, "Frequency (kHz)"),
    kilohertz: (part, parts) => (noise.low_hz + ((noise.high_hz - noise.low_hz) * part) / parts) / 1e3,
  };
}

export function spectrum(site) {
  const { noise } = site;
  if (!noise) return null;
  const { unit, offsetDb, x, kilohertz } = scales(noise);
  const levels = noise.spectrum_dbfs_per_hz.map((level) => level + offsetDb);
  const [low, high] = extent(levels);
  const y = linearAxis(5 * Math.floor(low / 5 - 0.5), 5 * Math.ceil(high / 5 + 0.5));
  const { tones = [], impulses } = noise;
  const level = (dbfs) => (dbfs == null ? null : format.decibels(dbfs + offsetDb, unit));
  const middle = (index) => kilohertz(index + 0.5, levels.length);
  const draw = (frame) => [
    line("measured", levels.map((each, index) => [frame.x(middle(index)), frame.y(each)])),
    dots("tone", tones.map((tone) => [frame.x(tone.frequency_hz / 1e3), frame.top])),
    tips(frame, levels.map((each, index) =>
      [frame.x(middle(index)), `${format.number(middle(index), 5)} kHz  ${format.decibels(each, `${unit}/Hz`)}`])),
  ];
  const strongest = [...tones].sort((a, b) => b.level_dbfs - a.level_dbfs)[0];
  return card("noise", "Noise", liveness(site, "noise", site.noise_age_s),
    plot({ id: "noise-plot", title: "The spectrum of the noise", x, y, draw }),
    legend(["measured", `${unit}/Hz`], tones.length && ["tone.dot", "tone"]),
    facts({
      "Level in the band": level(noise.level_dbfs),
      "Strongest tone": strongest && `${level(strongest.level_dbfs)} at ${format.scaled(strongest.frequency_hz, "Hz", 5)}`,
      Impulses: impulses && `${format.number(impulses.rate_hz)}/s, ${format.percent(impulses.time_share)} of the time`,
      "Median impulse": impulses?.median_length_s != null &&
        `${format.scaled(impulses.median_length_s, "s", 2)}, ${level(impulses.median_peak_dbfs) ?? format.UNKNOWN}`,
    }),
    caption(`From ${format.duration(noise.seconds)} of the line. `,
      noise.probe_removed && "The probe was subtracted, and what it left counts as noise."));
}

export function noiseMap(site) {
  const { noise } = site;
  const spectra = noise?.by_mains_phase_dbfs_per_hz;
  if (!spectra?.length) return null;
  const { unit, offsetDb, x: frequencies, kilohertz } = scales(noise);
  const [low, high] = extent(spectra.flat());
  const rangeDb = Math.max(high - low, MIN_CONTRAST_DB);
  const draw = (frame) => svg("g.map", spectra.map((levels, phase) => levels.map((level, part) => {
    const [left, right] = [phase, phase + 1].map((edge) => frame.x(edge / spectra.length));
    const [bottom, top] = [part, part + 1].map((edge) => frame.y(kilohertz(edge, levels.length)));
    return svg("rect", {
      x: left, y: top, width: (right - left).toFixed(1), height: (bottom - top).toFixed(1),
      "fill-opacity": (0.06 + (0.94 * (level - low)) / rangeDb).toFixed(2),
      "data-tip": format.decibels(level + offsetDb, `${unit}/Hz`),
    });
  })));
  const title = "Noise over the mains cycle";
  const [faint, full] = [low, low + rangeDb].map((level) => format.decibels(level + offsetDb, `${unit}/Hz`));
  return card("noise-map", title, liveness(site, "noise", site.noise_age_s),
    plot({ id: "map-plot", title, x: mainsAxis, y: frequencies, draw }),
    legend(["faint", faint], ["full", full]),
    caption(site.noise_zero_note, " The frequency runs upwards, in kHz.",
      noise.mains_hz && ` The mains is at ${format.number(noise.mains_hz, 4)} Hz.`));
}
