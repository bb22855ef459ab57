"""Errors in a .npy file. A plain vector is read as a stream."""

from collections.abc import Iterator
from itertools import chain

from edgeplc._core.runs import Runs
from edgeplc._errors import InputError
from edgeplc.files.byte_source import ByteSource
from edgeplc.files.kinds import NPY, Holds
from edgeplc.files.npy import read_array, read_header, read_values
from edgeplc.formats.columns.choice import choose
from edgeplc.formats.columns.decoding import PIECE_VALUES, ValueBatch, decode
from edgeplc.formats.columns.series import ValueSeries
from edgeplc.formats.readers.containers.variables import check_size, read_variables
from edgeplc.formats.readers.kind import marked
from edgeplc.formats.reading import Reading


def _read(source: ByteSource, reading: Reading) -> Iterator[Runs]:
    stream = source.stream()
    shape, _, dtype = header = read_header(stream)
    if held := header.why_unreadable(Holds.ERRORS):
        raise InputError(f"the array holds {held}: save plain real numbers")
    if total := header.size:
        if dtype.kind not in "biuf" or sum(size > 1 for size in shape) > 1:
            check_size(total * (1 if dtype.kind in "biuf" else -(-dtype.itemsize // 8)))
            yield from read_variables({"": read_array(stream, header)}, reading)
        else:
            counts = (min(PIECE_VALUES, total - start) for start in range(0, total, PIECE_VALUES))
            batches = (ValueBatch(read_values(stream, dtype, count)) for count in counts)
            first = next(batches)
            choice = choose([ValueSeries.of_array("1", "", first.values)], reading)
            yield from decode(choice, chain([first], batches), reading)
    if stream.read(1):
        raise InputError("more data follows the array: save one array a file")


KIND = marked(NPY, ("npy",), _read)
