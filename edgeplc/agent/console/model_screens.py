"""The screens `model`, `efrd` and `cycle`."""

from edgeplc._text import order_text
from edgeplc.agent.console.plot import LEGEND, plot_cycle, plot_efrd
from edgeplc.agent.console.text import WIDTH, facts, figure, short_time, wrapped
from edgeplc.agent.status import DaemonState
from edgeplc.link.results import BITS_PER_SYMBOL, Modulation
from edgeplc.messages.cycle import CycleView
from edgeplc.messages.model_document import ModelDocument, forecast_of
from edgeplc.messages.summary import summary_of
from edgeplc.model.matrix_text import matrix_lines
from edgeplc.model.validation.forecast.description import score_text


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
    return facts(
        {
            "Verdict": summary.verdict_text,
            "Warning": " ".join(warning.message for warning in summary.warnings) or None,
            "Periodic model": figure(summary.period_bits, "a period of {:,.1f} bits; type cycle"),
            "Probe": document.probe_note,
            "Model P_e": f"{summary.error_probability:.3e}" if summary.states else None,
            "Measured P_e": measured,
            "Mean burst": figure(summary.mean_burst_bits, "{:.4g} bits"),
            "Counted": f"{document.errors or 0:,} errors in {document.bits or 0:,} bits",
            "Remembered": figure(document.effective_bits, "{:,.0f} bits, after forgetting"),
            "Forecast": score_text(forecast) if (forecast := forecast_of(document)) else None,
        }
    )
