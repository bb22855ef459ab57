"""From a line of text to its answer. No command changes anything."""

import logging
from collections.abc import Callable
from functools import partial

from edgeplc._errors import InputError
from edgeplc.agent.console import screens
from edgeplc.agent.console.protocol import FAILED, WATCH_HEADING
from edgeplc.agent.console.screens import ConsoleHealth
from edgeplc.agent.status import DaemonState, Status
from edgeplc.link.results import BITS_PER_SYMBOL

_log = logging.getLogger(__name__)

Screen = Callable[[DaemonState], list[str]]

_MODEL_SCREENS = {
    "model": screens.model_screen,
    "efrd": screens.efrd_screen,
    "cycle": screens.cycle_screen,
}
_WITHOUT_FIGURES = ("help", "config", "events")


class Commands:
    def __init__(self, status: Status, health: ConsoleHealth) -> None:
        self.status, self.health = status, health
        self._screens: dict[str, Screen] = {
            "help": lambda _: screens.HELP.splitlines(),
            "status": partial(screens.status_screen, health=health),
            "link": screens.link_screen,
            "noise": screens.noise_screen,
            "events": screens.events_screen,
            "config": screens.config_screen,
            "watch": lambda _: [WATCH_HEADING],
        }
        for name, screen in _MODEL_SCREENS.items():
            self._screens[name] = partial(screen, modulation="qpsk")
            self._screens |= {f"{name} {m}": partial(screen, modulation=m) for m in BITS_PER_SYMBOL}
        self._drawn_from: tuple[object, ...] = ()
        self._drawn: dict[str, list[str]] = {}

    def parse(self, line: str) -> str:
        """The command in its one spelling. Raises InputError if the line holds none."""
        words = line.lower().split()
        command = "help" if words[0] in ("?", "help") and len(words) <= 2 else " ".join(words)
        if command in self._screens:
            return command
        if words[0] in _MODEL_SCREENS:
            raise InputError(f"{words[0]} takes one of {', '.join(BITS_PER_SYMBOL)}")
        if words[0] in self._screens:
            raise InputError(f"{words[0]} takes nothing after it")
        raise InputError(f'unknown command "{words[0][:30]}"; type help for the list')

    def answer(self, command: str) -> list[str]:
        """A screen is drawn again only after a change, so that a flood of commands costs little."""
        state, health = self.status.state, self.health
        inputs = (state, int(state.uptime_s), health.port, health.discards.total())
        if inputs != self._drawn_from:
            self._drawn_from, self._drawn = inputs, {}
        if command not in self._drawn:
            self._drawn[command] = self._draw(command, state)
        return self._drawn[command]

    def _draw(self, command: str, state: DaemonState) -> list[str]:
        try:
            cautions = [] if command in _WITHOUT_FIGURES else screens.caution_lines(state.cautions)
            return [*cautions, *self._screens[command](state)]
        except Exception as error:
            # A bug in a screen must not end the measurement.
            _log.error("the console cannot show %s: %r", command, error)
            return screens.wrapped(f"{FAILED}{command} cannot be shown: {error!r}")
