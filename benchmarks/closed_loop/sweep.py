"""What the controller gets when one constant of its policy has another value."""

from collections.abc import Sequence
from concurrent.futures import Executor
from unittest import mock

from benchmarks.closed_loop.lines import Trial
from benchmarks.closed_loop.report import print_sweep
from benchmarks.closed_loop.runs import Outcome, Run, controller_outcome
from edgeplc.fleet.controller import policy

OTHER_VALUES = {
    "_ENTRY_SHARE": (0.25, 1),
    "_ENTRY_DEVIATIONS": (0, 2),
    "_MIN_GAIN": (0, 0.03),
    "_PRICE_S": (0, 1),
    "_LARGE_GAIN": (0.03, 0.3),
}


def outcomes_of(trial: Trial) -> dict[str, Outcome]:
    record, errors, outcomes = trial.record(), trial.modem_errors(), {}
    for name, values in OTHER_VALUES.items():
        for value in values:
            with mock.patch.object(policy, name, value):
                outcomes[f"{name} = {value}"] = controller_outcome(record, errors)
    return outcomes


def sweep(pool: Executor, trials: Sequence[Trial], runs: Sequence[Run]) -> None:
    settings = {"as shipped": {run: run.controller for run in runs}}
    for run, outcomes in zip(runs, pool.map(outcomes_of, trials), strict=True):
        for setting, outcome in outcomes.items():
            settings.setdefault(setting, {})[run] = outcome
    print_sweep(settings)
