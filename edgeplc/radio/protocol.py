"""What the pipeline asks of a radio."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Samples:
    """Complex64 baseband or real float32, full scale at ±1, valid until the next `read`."""

    values: NDArray[Any]
    #: How many of them clipped the converter, from a radio whose filters hide that in `values`.
    #: None leaves the count to the receiver.
    clipped: int | None = None
    #: The channel that carries the mains sine, if there is one: float32, as long as `values`.
    mains: NDArray[Any] | None = None

    def part(self, kept: slice) -> "Samples":
        return Samples(
            self.values[kept], self.clipped, None if self.mains is None else self.mains[kept]
        )

    @staticmethod
    def joined(blocks: "list[Samples]") -> "Samples":
        """The blocks end to end, in new arrays."""
        counts = [block.clipped for block in blocks if block.clipped is not None]
        sines = [block.mains for block in blocks if block.mains is not None]
        return Samples(
            np.concatenate([block.values for block in blocks]),
            sum(counts) if counts else None,
            np.concatenate(sines) if sines else None,
        )


@dataclass(frozen=True)
class Loss:
    """Samples that the host did not get, or that its own fault spoiled. Never the line's fault."""

    samples: int
    #: A name in snake case, such as "overflow".
    cause: str


@dataclass(frozen=True)
class Fault:
    """The radio is in trouble and is recovering by itself."""

    cause: str
    detail: str


@dataclass(frozen=True)
class Idle:
    """All is well and there is nothing to receive, as on a host that only transmits."""


class Radio(Protocol):
    @property
    def sample_rate_hz(self) -> float: ...

    def read(self) -> Samples | Loss | Fault | Idle | None:
        """The next piece of the stream, within a few seconds. None is the end of a recording."""

    def close(self) -> None:
        """Stops, the transmitter too. Called by the thread that reads."""
