"""The `edgeplc` command.

Each public module here is one command, named `command`. It imports only click at the top, so that
help is quick. Results go to standard output, and all else to standard error.
"""

import os
import pkgutil
import sys
from importlib import import_module
from typing import NoReturn

import click

from edgeplc._errors import Error, InputError
from edgeplc._text import printable

_FAILED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules(__path__)
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(
    "edgeplc",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="\b\nExample:\n  edgeplc fit errors.txt",
)
@click.version_option(package_name="edgeplc")
def _group() -> None:
    """Measure burst errors on a power line, model them, and publish the models over MQTT."""


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"edgeplc: {printable(message)}", err=True)
    sys.exit(status)


def main() -> None:
    # The matrices are tiny: BLAS threads would only cost a small host memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _group.main(prog_name="edgeplc", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(_BAD_INPUT)
    except click.ClickException as error:
        _fail(" ".join(error.format_message().split()), error.exit_code)
    except click.Abort:
        sys.exit(_INTERRUPTED)
    except Error as error:
        _fail(str(error), _BAD_INPUT if isinstance(error, InputError) else _FAILED)
    except BrokenPipeError:
        os._exit(_PIPE_CLOSED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", _FAILED)
    except MemoryError:
        _fail("out of memory", _FAILED)
    sys.exit(status if isinstance(status, int) else 0)
