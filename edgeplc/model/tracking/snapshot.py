"""A tracker's stored form, which every later release must be able to read.

Four bytes "EPTK", one byte of version, then one zlib stream, whose checksum finds damage. The
stream holds `Snapshot` as a MessagePack map, with arrays as little-endian bytes. Version 2 adds
`cycle`. A field that has a default needs no new version, since readers skip what they do not know.
"""

import zlib
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from edgeplc._core.markov import Floats
from edgeplc._core.periodic import GRID
from edgeplc._core.runs import Runs
from edgeplc._core.tally import BATCHES, SUM_COUNT, BatchPlace, Tally
from edgeplc._errors import InputError
from edgeplc.model.arguments import checked_states, within_blocks
from edgeplc.model.periodic_fitting.likelihood import CycleLayout, maximised
from edgeplc.model.periodic_fitting.mains import Placement
from edgeplc.model.periodic_fitting.search import MAX_REGIONS
from edgeplc.model.periodic_fitting.template import Template
from edgeplc.model.periodic_fitting.verdict import TAIL_ERRORS, CycleSums
from edgeplc.model.sequence import GAP, MAX_BITS, MAX_SYMBOLS
from edgeplc.model.tracking.cycle_tracker import CycleWindow

_MAGIC = b"EPTK"
_VERSION = 2
_MAX_BYTES = 1 << 18
#: Enough of the latest runs for a strong period to show at once after a restore.
STORED_RUNS = 1024
# No clock counts this far, so the first anchor after a restore puts an arbitrary zero out of date.
_PAST_EPOCH = 2**64

_Count = Annotated[int, Meta(ge=0, le=MAX_BITS)]


class MainsSnapshot(msgspec.Struct, frozen=True, kw_only=True):
    """A `Placement`, without its epoch: a restarted receiver counts its epochs anew."""

    periods: Annotated[int, Meta(ge=1, le=MAX_BITS)]
    offset: Annotated[float, Meta(ge=0, le=1)]
    from_zero_crossing: bool


class CycleSnapshot(msgspec.Struct, frozen=True, kw_only=True):
    """A `CycleWindow`."""

    states: tuple[int, ...]
    edges: tuple[Annotated[float, Meta(ge=0, lt=1)], ...]
    counts: bytes
    gain_nats: Annotated[float, Meta(ge=-1e100, le=1e100)]
    #: Single precision.
    template: bytes
    blur: Annotated[float, Meta(ge=1e-5, le=1)]
    calm_bits: Annotated[float, Meta(ge=1e-100, le=1e100)]
    other_swing: Annotated[float, Meta(ge=0, le=1e100)]
    sums: bytes
    tally: bytes
    batch_place: tuple[_Count, _Count, _Count]
    tail: bytes = bytes(8 * TAIL_ERRORS.size)
    mains: MainsSnapshot | None = None


class Snapshot(msgspec.Struct, frozen=True, kw_only=True):
    #: The order that was asked for, or None for a choice by BIC.
    fixed_states: tuple[int, ...] | None
    half_life_bits: float
    bits: _Count
    errors: _Count

    states: tuple[int, ...]
    counts: bytes
    entropy: Annotated[float, Meta(ge=-1e100, le=1e100)]
    iterations: _Count
    converged: bool

    #: `tally_sums` of api_tally.h, and the batches' width, the open one's fill and its index.
    tally: bytes
    batch_place: tuple[_Count, _Count, _Count]
    #: `detector.baselines` of csrc/include/api_intake.h. The stored name must not change.
    habits: bytes
    run_symbols: bytes
    run_lengths: bytes
    cycle: CycleSnapshot | None = None


def encode(snapshot: Snapshot) -> bytes:
    return _MAGIC + bytes([_VERSION]) + zlib.compress(msgspec.msgpack.encode(snapshot))


def decode(data: bytes) -> Snapshot:
    header = len(_MAGIC) + 1
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) < header:
        raise InputError("not a tracker snapshot")
    if data[: len(_MAGIC)] != _MAGIC:
        raise InputError("not a tracker snapshot")
    if not 1 <= data[header - 1] <= _VERSION:
        raise InputError(
            f"the tracker snapshot has version {data[header - 1]}; "
            f"this release reads 1 to {_VERSION}"
        )
    stream = zlib.decompressobj()
    try:
        packed = stream.decompress(data[header:], _MAX_BYTES)
        require(stream.eof and not stream.unused_data, "its length is wrong")
        return msgspec.msgpack.decode(packed, type=Snapshot)
    except (zlib.error, msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the tracker snapshot is damaged: {error}") from None


def require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(f"the tracker snapshot is damaged: {fault}")


def pack_sums(sums: Floats) -> bytes:
    return sums.astype("<f8").tobytes()


def unpack_sums(data: bytes, count: int) -> Floats:
    require(len(data) == 8 * count, "an array has the wrong size")
    sums = np.frombuffer(data, "<f8").astype(np.float64)
    require(((sums >= 0) & (sums < 1e100)).all(), "a sum is out of range")
    return sums


def unpack_tally(sums: bytes, batch_place: tuple[int, int, int]) -> Tally:
    place = BatchPlace(*batch_place)
    in_range = place.filled_bits <= place.width_bits > 0 and place.batch < BATCHES
    require(in_range, "a batch is out of range")
    return Tally(unpack_sums(sums, SUM_COUNT), place)


def pack_cycle(window: CycleWindow | None, placement: Placement | None) -> CycleSnapshot | None:
    if window is None:
        return None
    mains = placement and MainsSnapshot(
        periods=placement.periods,
        offset=placement.offset,
        from_zero_crossing=placement.epoch is None,
    )
    return CycleSnapshot(
        states=window.layout.states,
        edges=tuple(window.layout.edges.tolist()),
        counts=pack_sums(window.counts),
        gain_nats=window.gain_nats,
        template=window.template.rates.astype("<f4").tobytes(),
        blur=window.template.blur,
        calm_bits=window.calm_bits,
        other_swing=window.other_swing,
        sums=pack_sums(window.sums.values),
        tail=pack_sums(window.sums.tail),
        tally=pack_sums(window.tally.sums),
        batch_place=window.tally.place,
        mains=mains,
    )


def unpack_cycle(snapshot: Snapshot) -> CycleWindow | None:
    if (saved := snapshot.cycle) is None:
        return None
    states, edges = checked_states(saved.states), np.array(saved.edges, np.float64)
    require(len(states) == len(snapshot.states), "its alphabets disagree")
    require(0 < edges.size <= MAX_REGIONS and (np.diff(edges) > 0).all(), "an edge is not valid")
    size, bins = sum(states), len(saved.template) // 4
    counts = unpack_sums(saved.counts, edges.size * size**2).reshape(-1, size, size)
    require(not counts[:, within_blocks(states)].any(), "a count is not valid")
    is_whole = len(saved.template) == 4 * bins and bins >= GRID and bins.bit_count() == 1
    require(is_whole, "an array has the wrong size")
    rates = np.frombuffer(saved.template, "<f4").astype(np.float32)
    require(((rates >= 0) & (rates <= bins)).all() and rates.any(), "a rate is out of range")
    sums = CycleSums(
        unpack_sums(saved.sums, CycleSums().values.size), unpack_sums(saved.tail, TAIL_ERRORS.size)
    )
    tally = unpack_tally(saved.tally, saved.batch_place)
    require(tally.runs > 0 and sums.has_period, "its cycle is empty")
    layout, template = (
        CycleLayout(states, edges, maximised(counts, states)),
        Template(rates, saved.blur),
    )
    window = CycleWindow(
        layout, template, saved.calm_bits, saved.other_swing, counts, saved.gain_nats, sums, tally
    )
    if mains := saved.mains:
        epoch = None if mains.from_zero_crossing else _PAST_EPOCH
        window.placement = Placement(mains.periods, mains.offset, epoch)
    return window


def pack_runs(runs: Runs) -> tuple[bytes, bytes]:
    symbols, lengths = (array[-STORED_RUNS:] for array in runs)
    return symbols.tobytes(), lengths.astype("<i8").tobytes()


def unpack_runs(snapshot: Snapshot) -> Runs:
    symbols = np.frombuffer(snapshot.run_symbols, np.uint8)
    require(len(snapshot.run_lengths) == 8 * symbols.size <= 8 * STORED_RUNS, "runs are missing")
    lengths = np.frombuffer(snapshot.run_lengths, "<i8").astype(np.int64)
    alphabet = min(len(snapshot.states), MAX_SYMBOLS)
    valid = np.where(symbols == GAP, lengths == 0, (symbols < alphabet) & (lengths > 0))
    require(valid.all() and (symbols[1:] != symbols[:-1]).all(), "a run is not valid")
    require(sum(lengths.tolist()) <= snapshot.bits, "the runs outnumber the bits")
    require((symbols[-1:] == GAP).all(), "the last run is open")
    return Runs(symbols, lengths)
