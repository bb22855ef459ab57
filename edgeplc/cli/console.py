"""edgeplc console"""

from pathlib import Path

import click

from edgeplc.agent.console import client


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

    COMMAND is status, link, noise, model, efrd, cycle, events, config, watch or help. Without one,
    commands are read from the terminal or from standard input.
    """
    if config and state_dir:
        raise click.UsageError("give --config or --state-dir, not both")
    if config:
        from edgeplc.agent.config_file import load_config

        state_dir = Path(load_config(config).state_dir)
    client.run_shell(state_dir, " ".join(words).strip())
