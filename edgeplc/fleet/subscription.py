"""The models on a broker, as an iterator."""

import math
import os
import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Literal, Self

import msgspec

from edgeplc._errors import Error, InputError
from edgeplc.fleet.freshness import Instant
from edgeplc.fleet.retained import FleetConnection
from edgeplc.fleet.sites import Fleet, NewModel, Selection
from edgeplc.messages.broker import Disconnected, Notice, Received, Subscribed
from edgeplc.messages.broker_settings import BrokerSettings
from edgeplc.messages.model_document import ModelDocument
from edgeplc.messages.topics import ROOT

_File = str | os.PathLike[str] | None


def check_subscribed(notice: Notice, settings: BrokerSettings, *, at_start: bool) -> None:
    """Once a broker has been reached, losing it is no error: the connection comes back."""
    if isinstance(notice, Disconnected) and at_start:
        raise Error(f"no broker at {settings.address}: {notice.cause}")
    if isinstance(notice, Subscribed) and notice.refused:
        raise Error(f"the broker at {settings.address} denies {notice.refused[0]}; check its ACL")


class Subscription:
    """Yields each new ModelDocument. It has no thread, and talks to the broker as it is read."""

    def __init__(
        self, settings: BrokerSettings, selection: Selection, leaves: list[str], timeout_s: float
    ) -> None:
        self._connection = FleetConnection(settings, selection, ["status", *leaves])
        self._fleet = Fleet(lambda: None, selection)
        self._timeout_s = timeout_s
        self._ready: deque[ModelDocument] = deque()
        self._is_subscribed = self._is_closed = False
        try:
            while not self._is_subscribed:
                self._poll(1.0)
        except BaseException:
            self.close()
            raise

    @property
    def skipped(self) -> Mapping[str, int]:
        """How many messages were not yielded, by cause."""
        return dict(self._fleet.skipped)

    def close(self) -> None:
        self._is_closed = True
        self._ready.clear()
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> ModelDocument:
        deadline_s = time.monotonic() + self._timeout_s
        while not (self._ready or self._is_closed):
            self._poll(min(deadline_s - time.monotonic(), 1.0))
            if time.monotonic() >= deadline_s:
                break
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def _poll(self, timeout_s: float) -> None:
        settings = self._connection.settings
        for notice in self._connection.poll(timeout_s):
            check_subscribed(notice, settings, at_start=not self._is_subscribed)
            self._is_subscribed |= isinstance(notice, Subscribed)
            if not isinstance(notice, Received) or (notice.retained and not settings.retain):
                continue
            taken = self._fleet.take(notice, Instant.now())
            if taken and isinstance(new := taken[1], NewModel):
                names = {"site": taken[0].name, "modulation": new.modulation}
                self._ready.append(msgspec.structs.replace(new.document, **names))
        self._connection.log_caveat()


def subscribe(
    host: str = "127.0.0.1",
    port: int | None = None,
    *,
    sites: Iterable[str] = (),
    modulations: bool = False,
    timeout_s: float | None = None,
    protocol: Literal["3.1.1", "5"] = "3.1.1",
    tls: bool | None = None,
    ca_file: _File = None,
    cert_file: _File = None,
    key_file: _File = None,
    username: str | None = None,
    password_file: _File = None,
    transport: Literal["tcp", "websockets"] = "tcp",
    client_id: str | None = None,
    topic_prefix: str = ROOT,
    retain: bool = True,
    qos: Literal[0, 1] | None = None,
) -> Subscription:
    """The models of `sites` (names, or patterns with * and ?; by default all), as they arrive.

    The retained ones come first, unless `retain` is false, and can be of any age. `modulations`
    adds those of BPSK, 8PSK and 16QAM. Iteration ends after `timeout_s` without a model. Raises
    Error if the broker cannot be reached at first; after that it reconnects by itself.

    On RabbitMQ and AWS IoT, a site that has stopped is found only if `sites` has its whole name.
    """
    files = {"ca": ca_file, "cert": cert_file, "key": key_file, "password": password_file}
    fields = {f"{role}_file": os.fspath(path) for role, path in files.items() if path is not None}
    given = {"host": host, "port": port, "protocol": protocol, "tls": tls, "username": username}
    given |= {"transport": transport, "client_id": client_id, "topic_prefix": topic_prefix}
    given |= {"retain": retain, "qos": qos}
    try:
        settings = msgspec.convert(given | fields, BrokerSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"the broker's settings are wrong: {error}") from None
    if timeout_s is not None and not timeout_s >= 0:
        raise InputError(f"timeout_s must be None or from 0 up, not {timeout_s}")
    leaves = ["model/+", "model"] if modulations else ["model"]
    return Subscription(
        settings, Selection(sites), leaves, math.inf if timeout_s is None else timeout_s
    )
