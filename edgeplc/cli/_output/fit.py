"""A fit as plain text of 80 columns: the verdict, then the figures, then Λ."""

import textwrap
from collections.abc import Iterable

import numpy as np

from edgeplc._cautions import Caution
from edgeplc._errors import InputError
from edgeplc._text import Unit, order_text, printable, worded
from edgeplc.messages.cycle import CycleView
from edgeplc.messages.summary import summary_of_fit
from edgeplc.model.closed_forms import leave_probabilities
from edgeplc.model.forecast.description import frames_text, score_text
from edgeplc.model.forecast.holdout import Holdout
from edgeplc.model.markov import Model
from edgeplc.model.matrix_text import matrix_lines
from edgeplc.model.results import Fit, PeriodicFit

_WIDTH, _LABEL_WIDTH = 80, 20
# EM only approaches 0. No sequence within the limits could show so small a share of the exits.
_NEVER = 1e-8


def caution_lines(cautions: Iterable[Caution]) -> list[str]:
    """A command prints these before anything else."""
    return [textwrap.fill(f"Caution: {printable(each.message)}", _WIDTH) for each in cautions]


def summarise(
    fit: Fit, unit: Unit = "bit", holdout: Holdout | None = None, cautions: Iterable[Caution] = ()
) -> str:
    summary, validation, model = summary_of_fit(fit, holdout, cautions), fit.validation, fit.model
    paragraphs = [f"Verdict: {summary.verdict_text}"]
    if holdout:
        paragraphs.append(f"Forecast: {holdout.verdict}. {holdout.reason}")
    lines = [line for text in paragraphs for line in (_paragraph(text, unit), "")]
    interval = summary.interval_text("{:.4g}".format)
    facts = {"Measured P_e": f"{validation.measured_error_probability:.4g}, {interval}"}
    if summary.interval_note:
        facts["Measured P_e"] += f". {summary.interval_note}"
    if holdout and (forecast := holdout.forecast):
        facts["Held out"] = (
            f"{score_text(forecast)}, each quarter by a fit to the errors before it. "
            f"{frames_text(forecast)}"
        )
    if fit.periodic:
        lines += _fact_lines(facts | _periodic_facts(fit.periodic), unit)
        rest = (
            "`advise` and `simulate` use the periodic model. The rest is about one model for all "
            f"phases, which is a {validation.verdict}. {validation.reason}"
        )
        lines, facts = [*lines, "", _paragraph(rest, unit), ""], {}
    if model is None:
        return "\n".join(
            [*lines, *_fact_lines(facts, unit), "", "No model: the data cannot support one."]
        )
    lines += _fact_lines(facts | _model_facts(fit, model), unit)
    lines += ["", _paragraph(_heading(fit, model), unit), ""]
    return "\n".join([*lines, *matrix_lines(_without_traces(model), _WIDTH)])


def _periodic_facts(fit: PeriodicFit) -> dict[str, str]:
    cycle = CycleView(fit)
    facts = {"Periodic model": cycle.period_text, "Phase": cycle.zero_note}
    facts["Quiet window"] = cycle.quiet_text
    for number, (phase, bits, rate) in enumerate(cycle.regions, 1):
        facts[f"Region {number}"] = (
            f"{bits:,.1f} bits from {cycle.phase_text(phase)}, at P_e {rate:.3g}"
        )
    return facts | {"Log-likelihood": f"{fit.log_likelihood:.2f}"}


def _fact_lines(facts: dict[str, str], unit: Unit) -> list[str]:
    return [_paragraph(text, unit, label.ljust(_LABEL_WIDTH)) for label, text in facts.items()]


def _paragraph(text: str, unit: Unit, label: str = "") -> str:
    return textwrap.fill(
        worded(text, unit), _WIDTH, initial_indent=label, subsequent_indent=" " * len(label)
    )


def _heading(fit: Fit, model: Model) -> str:
    choice = f", the best by BIC of {len(fit.orders)} orders" if len(fit.orders) > 1 else ""
    return (
        f"Model with {order_text(model.states)} states{choice}. A state named 0 gives a right bit, "
        "and any other an error. Each row holds the chances of the next state, and the state's "
        "share of all bits."
    )


def _without_traces(model: Model) -> Model:
    """The model with 0 for the moves that never happen, unless a state hangs on one of them."""
    matrix = model.transition
    shown = np.where(matrix < _NEVER * leave_probabilities(matrix)[:, None], 0, matrix)
    try:
        return Model(shown, model.states)
    except InputError:
        return model


def _model_facts(fit: Fit, model: Model) -> dict[str, str]:
    validation = fit.validation
    stop = "converged" if fit.converged else "not converged"
    facts = {
        "Model P_e": f"{model.error_probability:.4g}, the chance that a bit is wrong",
        "Mean burst": f"{model.mean_burst_bits:.4g} bits in a row",
    }
    if validation.run_distance is not None:
        facts["Run distance"] = (
            f"{validation.run_distance:.4f}: the most by which model and data differ on the chance "
            "of at least m right bits after an error, for any m. 0 is a perfect match."
        )
    gains = {
        "independent errors": validation.gain_over_memoryless_nats,
        "two states": validation.gain_over_two_state_nats,
    }
    if known := [f"{gain:z.1f} nats over {to}" for to, gain in gains.items() if gain is not None]:
        facts["Gain"] = f"{', '.join(known)}. Each 2.3 nats make the data ten times likelier."
    facts["Log-likelihood"] = f"{fit.log_likelihood:.2f}, {stop} (iterations: {fit.iterations})"
    return facts
