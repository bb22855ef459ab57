"""What each command shows: lines of at most 80 ASCII characters, from one state of the daemon."""

import json
import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby, zip_longest

from edgeplc._cautions import Caution
from edgeplc._text import order_text, virtual_probe_note
from edgeplc.agent.config import flatten
from edgeplc.agent.console.plot import LEGEND, plot_cycle, plot_efrd, plot_spectrum
from edgeplc.agent.status import DaemonState
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation
from edgeplc.messages.cycle import CycleView, zero_note
from edgeplc.messages.fields import duration_text, labelled_figures
from edgeplc.messages.link_report import LinkReport
from edgeplc.messages.model_document import ModelDocument, forecast_of
from edgeplc.messages.noise_report import NoiseReport
from edgeplc.messages.summary import summary_of
from edgeplc.model.forecast.description import score_text
from edgeplc.model.matrix_text import matrix_lines

HELP = """\
status              the link, the model, the broker and the store at a glance
link                the signal, errors, gaps, and the line over the mains cycle
noise               the line's noise: spectrum, tones, impulses and mains phase
model [MODULATION]  the newest transition matrix, and how well the model fits
efrd [MODULATION]   a plot of error-free run lengths, measured against model
cycle [MODULATION]  a plot of the periodic model, and its longest quiet window
events              the latest changes of channel, outages and faults
config              the settings in force
watch               one row for each link report, until a key is pressed
help                this list
MODULATION is qpsk (measured, the default), bpsk, 8psk or 16qam.
In watch, * marks the verdict on a periodic model, and ! a warning about it."""

# These are hidden, since a user may have typed the secret itself in place of a file name.
_SECRET_WORDS = ("password", "key_file")
_BAR_COLUMNS = 36
_SHADES, _DB_PER_SHADE, _TONES_SHOWN = "_.:-=+*#", 3, 3
# A line that filled the last column would make some terminals skip a row.
WIDTH = 79
_LABEL_WIDTH = 18


@dataclass
class ConsoleHealth:
    """What the console says about itself."""

    port: str | None = None
    discards: Counter[str] = field(default_factory=Counter)


def caution_lines(cautions: Iterable[Caution]) -> list[str]:
    """They come before every screen that has a measured figure."""
    return [line for each in cautions for line in facts({"Caution": each.message})]


def status_screen(state: DaemonState, health: ConsoleHealth) -> list[str]:
    config, link = state.config, state.link
    broker = state.broker_fault or ("connected" if state.broker_connected else "connecting")
    discards = Counter(health.discards)
    if link:
        discards.update(link.discards)
    return facts(
        {
            "Site": f"{config.site}, profile {config.profile}",
            "Source": state.source,
            "Probe": _probe_note(state),
            "Running for": duration_text(state.uptime_s),
            "Link": state.link_summary(),
            "Counted": _counted(link) if link else None,
            "Model": _model_line(state),
            "Broker": f"{config.mqtt.address}: {broker}",
            "Backlog": f"{link.backlog_models:,} models await the broker" if link else None,
            "Store": f"{config.state_dir}: {state.store_fault or 'ok'}",
            "Serial port": health.port,
            "Discarded": counts(discards),
        }
    )


def _probe_note(state: DaemonState) -> str | None:
    probe_dbfs = state.virtual_probe_dbfs
    return None if probe_dbfs is None else virtual_probe_note(probe_dbfs)


def _counted(link: LinkReport) -> str:
    return f"{link.errors:,} errors in {link.bits:,} bits"


def _model_line(state: DaemonState) -> str:
    model = state.models.get("qpsk")
    return f"{model.sequence}: {summary_of(model).line}" if model else "none yet"


def link_screen(state: DaemonState) -> list[str]:
    if (link := state.link) is None:
        return facts({"Link": state.link_summary(), "Reported": "not yet"})
    reported = f"{short_time(link.time)} UTC"
    heading = {"Link": state.link_summary(), "Probe": _probe_note(state), "Reported": reported}
    lines = facts(heading | dict(labelled_figures(link)))
    return [*lines, *_mains_table(link)]


def _mains_table(link: LinkReport) -> list[str]:
    rates = link.ber_by_mains_phase
    if not rates:
        return []
    parts = zip_longest(rates, link.gain_db_by_mains_phase, link.phase_deg_by_mains_phase)
    rows = (
        f"{360 * i / len(rates):5.0f} deg  {figure(gain_db, '{:+z.1f}') or '-':>7}  "
        f"{figure(phase_deg, '{:+z.0f}') or '-':>9}  {rate:.1e}  "
        + "#"
        * round(_BAR_COLUMNS * rate / (max(rates) or 1))
        for i, (rate, gain_db, phase_deg) in enumerate(parts)
    )
    heading = ["", "Over the mains cycle:", zero_note(link.phase_zero)]
    return [*heading, f"{'':11}gain dB  phase deg  BER", *map(str.rstrip, rows)]


def noise_screen(state: DaemonState) -> list[str]:
    left_out = counts(state.noise_omissions) if any(state.noise_omissions.values()) else None
    if (noise := state.noise) is None:
        source = state.config.source
        has_none = not source.kind_record.has_samples or source.only_transmits
        reported = "never, since no samples are received" if has_none else "not yet"
        return facts({"Reported": reported, "Left out": left_out})
    unit = noise.unit.replace("µ", "u")

    def level(dbfs: float) -> str:
        return f"{dbfs + noise.offset_db:z.1f} {unit}"

    impulses = None
    if found := noise.impulses:
        impulses = f"{found.rate_hz:.3g} a second above {level(found.threshold_dbfs)}"
        if found.median_length_s is not None and found.median_peak_dbfs is not None:
            impulses += f"; median {1e3 * found.median_length_s:.2g} ms, "
            impulses += level(found.median_peak_dbfs)
    tones = (f"{t.frequency_hz / 1e3:.2f} kHz, {level(t.level_dbfs)}" for t in noise.all_tones)
    removal = ", probe taken out" if noise.probe_removed else ""
    lines = facts(
        {
            "Reported": f"{short_time(noise.time)} UTC, from {noise.seconds:.2g} s{removal}",
            "Level": level(noise.level_dbfs),
            "Tones": "; ".join(list(tones)[:_TONES_SHOWN]) or "none",
            "Impulses": impulses,
            "Mains": figure(noise.mains_hz, "{:.2f} Hz"),
            "Over its cycle": _noise_by_phase(noise),
            "Left out": left_out,
        }
    )
    spectrum = [density + noise.offset_db for density in noise.spectrum_dbfs_per_hz]
    plot = plot_spectrum(spectrum, noise.low_hz, noise.high_hz)
    return [*lines, "", f"{unit} in 1 Hz, against kHz:", *plot]


def _noise_by_phase(noise: NoiseReport) -> str | None:
    if not (spectra := noise.by_mains_phase_dbfs_per_hz):
        return None
    levels_db = [10 * math.log10(sum(10 ** (db / 10) for db in each)) for each in spectra]
    rises_db = [level_db - min(levels_db) for level_db in levels_db]
    step_db = max(max(rises_db) / (len(_SHADES) - 1), _DB_PER_SHADE)
    strip = "".join(_SHADES[round(rise_db / step_db)] for rise_db in rises_db)
    return f"|{strip}| a range of {max(rises_db):.0f} dB. {zero_note(noise.phase_zero)}"


def events_screen(state: DaemonState) -> list[str]:
    lines = [
        line
        for event in state.events
        for line in wrapped(event.message, f"{short_time(event.time)}  {event.kind}", 38)
    ]
    heading = f"{'time UTC':21}{'event':17}what happened"
    return [heading, *lines] if lines else ["No events since the daemon started."]


def config_screen(state: DaemonState) -> list[str]:
    config = state.config
    settings = flatten(config) | {
        "mqtt.port": config.mqtt.tcp_port,
        "mqtt.tls": config.mqtt.uses_tls,
    }
    unused = {f"source.{name}" for name in config.source.unused_keys}
    shown = [key for key, value in settings.items() if value is not None and key not in unused]
    lines = []
    for table, keys in groupby(shown, lambda key: key.rpartition(".")[0]):
        lines += [f"[{table}]"] if table else []
        for key in keys:
            is_secret = any(word in key for word in _SECRET_WORDS)
            value = "(hidden)" if is_secret else json.dumps(settings[key], default=str)
            lines += wrapped(f"{key.rpartition('.')[2]} = {value}", indent=4)
    return lines


def watch_row(state: DaemonState) -> str:
    link, model = state.link, state.models.get("qpsk")
    error_probability = burst = verdict = None
    if model:
        summary = summary_of(model)
        error_probability = f"{'<' * summary.is_bound}{summary.rate:.2e}"
        burst = figure(summary.mean_burst_bits, "{:.3g}")
        marks = "*" * bool(summary.period_bits) + " !" * bool(summary.warnings)
        verdict = summary.verdict and summary.verdict + marks
    cells = (
        (link and link.time[11:19], 9),
        (_link_word(state), 12),
        (link and figure(link.snr_db, "{:z.1f}"), 7),
        (link and figure(link.ber, "{:.2e}"), 9),
        (error_probability, 10),
        (burst, 6),
        (verdict, 0),
    )
    return " ".join((text or "-").ljust(width) for text, width in cells)


def _link_word(state: DaemonState) -> str:
    """The summary without its details."""
    summary = state.link_summary()
    return "reading" if summary[0].isdigit() else summary.partition(":")[0].partition(",")[0]


def model_screen(state: DaemonState, modulation: Modulation) -> list[str]:
    if (document := state.models.get(modulation)) is None:
        return _absence(state, modulation)
    if (model := document.model) is None:
        return [*_heading(document, modulation), "", *_fit_facts(document)]
    key = "States 0a, 0b, ... give a right bit, and 1a, 1b, ... an error."
    matrix = matrix_lines(model, WIDTH)
    return [*_heading(document, modulation), key, "", *matrix, "", *_fit_facts(document)]


def efrd_screen(state: DaemonState, modulation: Modulation) -> list[str]:
    if (document := state.models.get(modulation)) is None:
        return _absence(state, modulation)
    heading, model, validation = _heading(document, modulation), document.model, document.validation
    if model is None or validation is None:
        return [*heading, "There is nothing to plot.", "", *_fit_facts(document)]
    distance = figure(validation.run_distance, "   (they differ by at most {:.4f})") or ""
    subject = "The model here is the one for all phases, and not the periodic one."
    return [
        *heading,
        "Pr(0^m|1): the probability that at least m right bits follow an error",
        *plot_efrd(model, validation.efrd_lengths_bits, validation.measured_efrd),
        *wrapped(f"{LEGEND}{distance}"),
        *([subject] if document.periodic else []),
    ]


def cycle_screen(state: DaemonState, modulation: Modulation) -> list[str]:
    if (document := state.models.get(modulation)) is None:
        return _absence(state, modulation)
    heading = _heading(document, modulation)
    if document.periodic is None:
        return [*heading, "No periodic model: none describes these errors better."]
    bit_rate_bps = (document.symbol_rate_hz or 0) * BITS_PER_SYMBOL[modulation]
    cycle = CycleView(document.periodic, bit_rate_bps)
    figures = {
        "Phase": cycle.zero_note,
        "Period": cycle.period_text,
        "Quiet window": cycle.quiet_text,
        "Verdict": summary_of(document).verdict_text,
    }
    title = f"Error rate over {cycle.axis_name}   {LEGEND}"
    return [*heading, title, *plot_cycle(cycle), *facts(figures)]


def _absence(state: DaemonState, modulation: Modulation) -> list[str]:
    config = state.config
    if config.source.only_transmits:
        return ["No model: this site only transmits."]
    if modulation != "qpsk" and not config.source.kind_record.has_samples:
        return [f"No {modulation} model: a trace holds errors, not the noise that made them."]
    if modulation != "qpsk" and not config.model.modulations:
        return [f"No {modulation} model: model.modulations is false."]
    interval_s = config.model.publish_interval_s
    return [f"No model yet. One is made every {interval_s:g} s while bits are measured."]


def _heading(document: ModelDocument, modulation: Modulation) -> list[str]:
    shape = (
        f"{order_text(document.states)} states"
        if document.states
        else "too few errors for a matrix"
    )
    made = short_time(document.time or "")
    probe = "" if document.virtual_probe_dbfs is None else ", virtual"
    return wrapped(f"Model {document.sequence} ({modulation}{probe}), {made} UTC: {shape}")


def _fit_facts(document: ModelDocument) -> list[str]:
    summary, measured = summary_of(document), None
    if summary.measured_error_probability is not None:
        interval = summary.interval_text("{:.2e}".format)
        measured = f"{summary.measured_error_probability:.3e}, {interval}"
        measured += f". {summary.interval_note}" if summary.interval_note else ""
    periodic = None
    if summary.period_bits:
        periodic = f"Its period is {summary.period_bits:,.1f} bits. The command cycle shows it."
        periodic += " The matrix above is one model for all phases, and describes the errors worse."
    return facts(
        {
            "Verdict": summary.verdict_text,
            "Warning": " ".join(warning.message for warning in summary.warnings) or None,
            "Periodic model": periodic,
            "Probe": document.probe_note,
            "Model P_e": f"{summary.error_probability:.3e}" if summary.states else None,
            "Measured P_e": measured,
            "Mean burst": figure(summary.mean_burst_bits, "{:.4g} bits"),
            "Counted": f"{document.errors or 0:,} errors in {document.bits or 0:,} bits",
            "Remembered": figure(document.effective_bits, "{:,.0f} bits, after forgetting"),
            "Forecast": score_text(forecast) if (forecast := forecast_of(document)) else None,
        }
    )


def plain(text: str) -> str:
    """`text` with everything but printable ASCII spelled out."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def wrapped(text: str, label: str = "", indent: int = 0) -> list[str]:
    first = f"{label} ".ljust(indent) if label else ""
    return textwrap.wrap(
        plain(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_on_hyphens=False,
    )


def facts(values: Mapping[str, str | None]) -> list[str]:
    """Two columns. A fact that is None is left out."""
    return [
        line
        for label, value in values.items()
        if value is not None
        for line in wrapped(value, label, _LABEL_WIDTH)
    ]


def figure(value: float | None, form: str) -> str | None:
    return None if value is None else form.format(value)


def short_time(rfc_3339: str) -> str:
    return rfc_3339[:19].replace("T", " ")


def counts(by_name: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items() if count) or "none"
