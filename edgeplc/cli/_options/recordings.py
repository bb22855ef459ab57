"""The options of the commands that read recordings."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from edgeplc.radio.recording.readers.contents import Wanted
    from edgeplc.radio.recording.tuning import WantedTuning


@dataclass(frozen=True)
class RecordingOptions:
    profile: str | None
    symbol_rate: float | None
    centre: float | None
    signal_dbfs: float | None
    channel: str | None
    mains_channel: str | None
    sample_rate: float | None
    sample_format: str | None
    tuned: float | None

    @property
    def is_any_given(self) -> bool:
        return any(value is not None for value in vars(self).values())

    @property
    def is_band_given(self) -> bool:
        return (self.profile, self.symbol_rate, self.centre) != (None, None, None)

    def wanted(self) -> "Wanted":
        from edgeplc.radio.recording.readers.contents import Wanted

        return Wanted(
            self.sample_rate,
            self.sample_format,
            self.channel,
            mains_channel=self.mains_channel,
            tuned_hz=self.tuned,
        )

    def tuning(self, usual_profile: str | None = None) -> "WantedTuning":
        from edgeplc.radio.recording.tuning import WantedTuning

        profile = self.profile or usual_profile
        return WantedTuning.of(profile, self.symbol_rate, self.centre, self.signal_dbfs)


def recording_options(
    profile_help: str, *format_aliases: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds the options, and hands them to the command as its argument `recording`."""
    options = [
        click.option("--profile", metavar="NAME", help=profile_help),
        click.option("--symbol-rate", type=float, metavar="HZ", help="Overrides the profile's."),
        click.option("--centre", type=float, metavar="HZ", help="Overrides the profile's carrier."),
        click.option("--signal-dbfs", type=float, metavar="DB", help="The virtual probe's RMS."),
        click.option("--channel", metavar="N|NAME|iq", help="One of several, or two as I and Q."),
        click.option(
            "--mains-channel",
            metavar="N|NAME",
            help="A channel that carries the mains sine. By default it is sought in the signal.",
        ),
        click.option("--sample-rate", type=float, metavar="HZ", help="Overrides the file's own."),
        click.option(
            "--sample-format",
            *format_aliases,
            metavar="cf32|ri16",
            help="For raw samples whose extension does not name it; overrides SigMF's.",
        ),
        click.option(
            "--tuned", type=float, metavar="HZ", help="The frequency to which an IQ file was tuned."
        ),
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gather(**arguments: Any) -> None:
            given = {field.name: arguments.pop(field.name) for field in fields(RecordingOptions)}
            command(recording=RecordingOptions(**given), **arguments)

        for option in reversed(options):
            gather = option(gather)
        return gather

    return decorate
