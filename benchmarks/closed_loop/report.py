"""Prints the tables, says where a rival wins, and checks the goals."""

from collections.abc import Mapping, Sequence

from benchmarks._scorecard import (
    at_least,
    at_most,
    conclude,
    print_table,
)
from benchmarks.closed_loop.runs import TARGET, Outcome, Run

MIN_SHARE_OF_HINDSIGHT = 0.95
SHARED, OWN = "tuned once for all lines", "tuned for each line"
_ALL = "all"
# Rivals tuned for each line win five of the six, which leaves no room to show a step back.
_RECORDED_WINS = {SHARED: 2}

#: One policy's outcome on each run.
Outcomes = Mapping[Run, Outcome]


def report(runs: Sequence[Run], rivals: Mapping[str, Mapping[str, Outcomes]]) -> int:
    """Returns the exit status. `rivals` is keyed by how they were tuned, and then by name."""
    lines = list(dict.fromkeys(run.line for run in runs))
    controller = {run: run.controller for run in runs}
    hindsight = {run: run.hindsight() for run in runs}
    print("Goodput in kbit/s, with the share of data lost. A range is over the sets of seeds.\n")
    _print_spread(lines, controller, hindsight)
    worst = max(_total(controller, line).lost_share for line in lines)
    share = _total(controller, _ALL).goodput_bps / _total(hindsight, _ALL).goodput_bps
    # Each run has fresh seeds. Single sets lose 0.16% to 1.55% on the worst line, and reach 90.2%
    # to 93.0% of hindsight.
    checks = [
        at_most(
            "most data lost on a line", worst, "{:.2%}", goal=TARGET, recorded=0.0066, margin=1
        ),
        at_least(
            "share of hindsight",
            share,
            "{:.1%}",
            goal=MIN_SHARE_OF_HINDSIGHT,
            recorded=0.915,
            margin=0.03,
        ),
    ]
    for tuning, policies in rivals.items():
        print(f"\nRivals {tuning}:\n")
        columns = {"controller": controller, **policies}
        rows = [[name, *(_cell(_total(c, name)) for c in columns.values())] for name in lines]
        totals = [_total(column, _ALL) for column in columns.values()]
        rows += [[_ALL, *map(_cell, totals)], ["changes in 5 min", *map(_changes, totals)]]
        print_table(["line", *columns], rows)
        wins = [win for line in lines if (win := _win(line, controller, policies))]
        print(*wins or ["No rival that keeps to the target wins on any line."], sep="\n")
        levels = {"goal": 0, "recorded": _RECORDED_WINS.get(tuning), "margin": 0.5}
        checks.append(at_most(f"lines won by a rival {tuning}", len(wins), "{:.0f}", **levels))
    return conclude(checks)


def print_sweep(settings: Mapping[str, Outcomes]) -> None:
    rows = []
    for name, outcomes in settings.items():
        worst = max(_total(outcomes, run.line).lost_share for run in outcomes)
        total = _total(outcomes, _ALL)
        rows.append([name, _cell(total), f"{worst:.2%}", _changes(total)])
    print_table(["policy", "all lines", "most lost on a line", "changes in 5 min"], rows)


def _print_spread(lines: list[str], controller: Outcomes, hindsight: Outcomes) -> None:
    seeds, rows = {run.set_seed for run in controller}, []
    for line in (*lines, _ALL):
        ours, ideal = _total(controller, line), _total(hindsight, line)
        pairs = [(_total(controller, line, seed), _total(hindsight, line, seed)) for seed in seeds]
        losses = [each.lost_share for each, _ in pairs]
        shares = [each.goodput_bps / best.goodput_bps for each, best in pairs]
        rows.append(
            [
                *(line, _cell(ours), f"{min(losses):.2%} to {max(losses):.2%}", _cell(ideal)),
                f"{ours.goodput_bps / ideal.goodput_bps:.1%}",
                *(f"{min(shares):.1%} to {max(shares):.1%}", _changes(ours)),
            ]
        )
    heads = ["line", "controller", "range of loss", "hindsight", "share of hindsight"]
    print_table([*heads, "range of share", "changes in 5 min"], rows)


def _win(line: str, controller: Outcomes, policies: Mapping[str, Outcomes]) -> str | None:
    """Names the best rival that keeps to the target, unless the controller does as well."""
    ours = _total(controller, line)
    totals = {name: _total(outcomes, line) for name, outcomes in policies.items()}
    within = {name: total for name, total in totals.items() if total.lost_share <= TARGET}
    if not within:
        return None
    name = max(within, key=lambda name: within[name].goodput_bps)
    if ours.lost_share <= TARGET and ours.goodput_bps >= within[name].goodput_bps:
        return None
    return f"On `{line}` the {name} beats the controller: {_cell(within[name])} to {_cell(ours)}."


def _total(outcomes: Outcomes, line: str, seed: int | None = None) -> Outcome:
    return Outcome.total(
        outcome
        for run, outcome in outcomes.items()
        if line in (run.line, _ALL) and seed in (run.set_seed, None)
    )


def _cell(outcome: Outcome) -> str:
    return f"{outcome.goodput_bps / 1000:.1f} ({outcome.lost_share:.2%})"


def _changes(outcome: Outcome) -> str:
    return f"{300 * outcome.changes / outcome.seconds:.1f}"
