"""edgeplc console"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from edgeplc._errors import Error, InputError
from edgeplc.agent.console import client
from edgeplc.agent.console.line_editor import MAX_LINE_CHARS, LineEditor
from edgeplc.agent.console.protocol import PROMPT, REFUSED

# Where `edgeplc run` with no config, and the installed service, keep their state.
_USUAL_STATE_DIRS = (Path("state"), Path("/var/lib/edgeplc"))
_FAREWELLS = ("quit", "exit")
_KEYBOARD = 0


@click.command(
    "console",
    epilog="\b\nExample:\n  edgeplc console\n  edgeplc console --config site.toml model 16qam",
)
@click.argument("words", nargs=-1, metavar="[COMMAND]")
@click.option("--config", metavar="FILE", help="The config of the daemon to ask.")
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path),
    metavar="DIRECTORY",
    help="Its state directory. By default ./state, or else the installed service's.",
)
def command(words: tuple[str, ...], config: str | None, state_dir: Path | None) -> None:
    """Look into a running daemon. Nothing can be changed from here.

    COMMAND is status, link, model, efrd, events, config, watch or help. Without one, commands are
    read from the terminal or from standard input.
    """
    state_dir = _find_daemon(config, state_dir)
    if line := " ".join(words).strip():
        _show(state_dir, line)
    elif os.isatty(_KEYBOARD):
        _converse(state_dir)
    else:
        for line in _piped_lines():
            if line.lower() in _FAREWELLS:
                break
            _show(state_dir, line, _KEYBOARD)


def _find_daemon(config: str | None, state_dir: Path | None) -> Path:
    if config and state_dir:
        raise click.UsageError("give --config or --state-dir, not both")
    if config:
        from edgeplc.agent.config_file import load_config

        state_dir = Path(load_config(config).state_dir)
    places = [state_dir] if state_dir else _USUAL_STATE_DIRS
    if found := next(filter(client.is_listening, places), None):
        return found
    hint = "" if state_dir else "; name another with --config or --state-dir"
    raise Error(f"no daemon is running on {' or '.join(map(str, places))}{hint}")


def _show(state_dir: Path, line: str, keyboard: int | None = None) -> None:
    for text in client.ask(state_dir, line, keyboard):
        print(text, flush=True)


def _piped_lines() -> Iterator[str]:
    """Byte by byte, so that a watch can tell whether more is waiting."""
    editor = LineEditor()
    while True:
        key = os.read(_KEYBOARD, 1)
        if key not in (b"\r", b"\n", b""):
            editor.type(key)
        elif (line := editor.take()) is None:
            raise InputError(f"the line is longer than {MAX_LINE_CHARS} characters")
        elif line.strip():
            yield line.strip()
        if not key:
            return


def _converse(state_dir: Path) -> None:
    with suppress(ImportError):
        import readline  # noqa: F401 - gives `input` its history and editing

    print("Type help for the commands, and quit to leave.")
    while True:
        try:
            line = input(PROMPT).strip()
            if line.lower() in _FAREWELLS:
                return
            if client.is_watch(line):
                with _single_keys():
                    _show(state_dir, line, _KEYBOARD)
            elif line:
                _show(state_dir, line)
        except EOFError:
            print()
            return
        except KeyboardInterrupt:
            print()
        except (Error, UnicodeDecodeError) as error:
            # The daemon may only be restarting, so the conversation goes on.
            print(f"{REFUSED}{error}", file=sys.stderr)


@contextmanager
def _single_keys() -> Iterator[None]:
    """Any key can be read at once. It is not shown, and is thrown away at the end."""
    import termios
    import tty

    saved = termios.tcgetattr(_KEYBOARD)
    try:
        tty.setcbreak(_KEYBOARD)
        yield
    finally:
        termios.tcsetattr(_KEYBOARD, termios.TCSAFLUSH, saved)
