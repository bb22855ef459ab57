"""Writes docs/reference/commands.md from the commands' own options and help.

Run it after changing a command: .venv/bin/python scripts/write_command_reference.py
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import click

import edgeplc.cli

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "commands.md"

_INTRODUCTION = """\
<!-- Written by scripts/write_command_reference.py. Change the commands' help, not this page. -->

# Commands

This page lists every command and option. `edgeplc COMMAND --help` prints the same for one command,
and `edgeplc --version` prints the version. Results go to standard output. Progress, warnings and
errors go to standard error.
"""
_EXIT_STATUSES = {
    0: "The job is done. For `run`, that includes a stop by SIGTERM or Ctrl-C, and a broker that "
    "was never reached, since the models are stored.",
    1: "The job failed. For example, `extract` found no probe, `advise` found no mode that meets "
    "the target, a check of `doctor` failed, no daemon or broker answered, or another daemon is "
    "using the state directory.",
    2: "An option, the config or an input is wrong, or the store was written by a newer release. "
    "Trying again will not help.",
    130: "Ctrl-C interrupted the job.",
}
_CLOSED_PIPE = """\
If the reader of its output goes away, as `head` does, a command stops silently with 1 or 141.
"""


def _commands(context: click.Context) -> Iterator[click.Context]:
    """Every command below this one, each followed by its own subcommands."""
    if isinstance(group := context.command, click.Group):
        for name in group.list_commands(context):
            if not (command := group.get_command(context, name)).hidden:
                yield (child := click.Context(command, context, name))
                yield from _commands(child)


def _as_markdown(text: str) -> str:
    """Help is plain text, in which these characters mean only themselves."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = (re.sub(r"([*<\[\\])", r"\\\1", part) for part in parts[::2])
    return "`".join(parts)


def _table(headings: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
    return f"| {' | '.join(headings)} |\n|---|---|\n" + "".join(f"| {line} |\n" for line in lines)


def _option_row(option: click.Option) -> tuple[str, str]:
    """It does not use click's own help line, whose wording differs between versions of click."""
    spelling = ", ".join([*option.opts, *option.secondary_opts])
    choices = [*map(str, getattr(option.type, "choices", ()))]
    if not option.is_flag:
        spelling += f" {option.metavar or '|'.join(choices) or 'VALUE'}"
    sentences = [_as_markdown(re.sub(r"\[default: (.*)\]", r"Default: \1.", option.help or ""))]
    if choices and option.metavar:
        sentences.append(f"It is one of {', '.join(f'`{choice}`' for choice in choices)}.")
    if option.show_default:
        default = option.default if option.show_default is True else option.show_default
        sentences.append(f"Default: `{default}`.")
    if option.required:
        sentences.append("It is required.")
    return f"`{spelling}`", " ".join(filter(None, sentences))


def _section(context: click.Context) -> Iterator[str]:
    command, name = context.command, context.command_path
    yield f"{'#' * len(name.split())} {name}\n"
    yield f"```text\n{name} {' '.join(command.collect_usage_pieces(context))}\n```\n"
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        yield f"{_as_markdown(paragraph)}\n"
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    if options:
        yield _table(("option", "meaning"), list(map(_option_row, options)))
    if examples := re.findall(r"^  (\S.*)", command.epilog or "", re.MULTILINE):
        yield "```console\n" + "".join(f"$ {line}\n" for line in examples) + "```\n"


def page() -> str:
    contexts = list(_commands(click.Context(edgeplc.cli._group, info_name="edgeplc")))
    contents = [
        (
            f"[`{context.command_path}`](#{context.command_path.replace(' ', '-')})",
            _as_markdown(context.command.get_short_help_str(limit=200)),
        )
        for context in contexts
    ]
    statuses = [(str(status), meaning) for status, meaning in _EXIT_STATUSES.items()]
    parts = [_INTRODUCTION, _table(("command", "job"), contents)]
    parts += ["## Exit status\n", _table(("status", "meaning"), statuses), _CLOSED_PIPE]
    return "\n".join([*parts, *(part for context in contexts for part in _section(context))])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
