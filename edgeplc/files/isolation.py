"""Parses a file in a child process, with caps on its memory and its time.

The libraries behind containers can crash on a damaged file, or unpack a small one into more than
the host has. The child has the file as standard input, and writes bulk data to standard output. It
ends standard error with one line of JSON: its answer, or its refusal.
"""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import IO, Any

from edgeplc._errors import Error, InputError
from edgeplc._extras import install_command
from edgeplc.files.kinds import Kind

#: The limit for a container that is loaded whole.
MAX_FILE_BYTES = 1 << 30
MAX_MEMORY_BYTES = 2 << 30
MAX_PROCESSOR_S = 300
_PACKAGES = {"scipy.io": "scipy", "python_calamine": "python-calamine"}
_STARTED = "the libraries are loaded"
_SHORT_OF_MEMORY = re.compile(r"MemoryError|[Mm]emory alloc|allocate|bad_alloc|map segment")

#: A function at the top of a module. It takes a request, the file and the output, and returns an
#: answer. The request and the answer travel as JSON.
Job = Callable[[Any, IO[bytes], IO[bytes]], Any]


def run_isolated(
    job: Job,
    request: Any,
    file: IO[bytes],
    output: IO[bytes],
    kind: Kind,
    max_memory_bytes: int = MAX_MEMORY_BYTES,
) -> Any:
    """`file` and `output` are regular files, because the libraries seek."""
    if find_spec(kind.library.partition(".")[0]) is None:
        package = _PACKAGES.get(kind.library, kind.library)
        raise Error(f"reading {kind.what} needs {package}: {install_command(package)}")
    order = [max_memory_bytes, kind.library, job.__module__, job.__name__, request]
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, json.dumps(order, default=os.fspath)],
        stdin=file,
        stdout=output,
        stderr=subprocess.PIPE,
        # A file must not make HDF5 load a plug-in.
        env=os.environ | environment | {"HDF5_PLUGIN_PRELOAD": "::"},
    )
    said = child.stderr.decode(errors="replace")
    if child.returncode:
        raise _failure(child.returncode, said, kind.what, max_memory_bytes)
    reply = json.loads(said.rstrip().rpartition("\n")[2])
    if "refusal" in reply:
        raise InputError.from_json(reply["refusal"])
    return reply["answer"]


def _failure(status: int, said: str, what: str, max_memory_bytes: int) -> Error:
    last_line = said.rstrip().rpartition("\n")[2][:200]
    if status == -signal.SIGXCPU:
        return InputError(f"past the limit of {MAX_PROCESSOR_S} s for reading {what}")
    if status == -signal.SIGKILL or _SHORT_OF_MEMORY.search(said[-2000:]):
        return InputError(
            f"out of memory: {what} is loaded whole, within what the host has free and a limit of "
            f"{max_memory_bytes >> 30} GiB. Save only what is needed, in a .npy file"
        )
    if "No space left" in last_line:
        return Error(f"the folder for temporary files is too small for {what}: set TMPDIR")
    if _STARTED not in said:
        return Error(
            f"the reader for {what} could not start, perhaps for lack of memory: {last_line}"
        )
    cause = f": {last_line.partition(': ')[2] or last_line}" if status == 1 else ""
    return InputError(f"not {what}, or a damaged one{cause}")


def open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(file)
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"unpacked, it is past the limit of {MAX_FILE_BYTES:,} bytes")
    return archive


def _lower_limit(kind: int, value: int) -> None:
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (value if soft == resource.RLIM_INFINITY else min(soft, value), hard))


def _reply(max_memory_bytes: int, library: str, module: str, name: str, request: Any) -> Any:
    _lower_limit(resource.RLIMIT_AS, max_memory_bytes)
    _lower_limit(resource.RLIMIT_CPU, MAX_PROCESSOR_S)
    _lower_limit(resource.RLIMIT_CORE, 0)
    warnings.simplefilter("ignore")
    import_module(library)
    job: Job = getattr(import_module(module), name)
    print(_STARTED, file=sys.stderr, flush=True)
    try:
        answer = job(request, sys.stdin.buffer, sys.stdout.buffer)
    except InputError as error:
        return {"refusal": error.to_json()}
    sys.stdout.buffer.flush()
    return {"answer": answer}


if __name__ == "__main__":
    print(f"\n{json.dumps(_reply(*json.loads(sys.argv[1])))}", file=sys.stderr)
