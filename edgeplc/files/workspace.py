"""What a container holds, as a tree of values. Each walker returns one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

from edgeplc._errors import InputError
from edgeplc.files.kinds import Holds

NO_OBJECTS = "a table or another object cannot be read, so save its column as an array"


class Stored(NamedTuple):
    """An array that is loaded only when it is needed, once its size has been checked."""

    size: int
    load: Callable[[], NDArray[Any]]
    #: An object that can be sliced like the array or its transpose without loading all of it.
    dataset: Any = None


class Search(NamedTuple):
    """What a walker is to look for.

    Logical and sparse arrays may be errors but not samples, and complex ones the reverse. Samples
    keep their declared type, because integers are scaled to their range and floats are not.
    """

    holds: Holds
    #: The limit for what must be loaded whole.
    max_values: int
    #: If a plain array has this name, a walker may leave out the other variables.
    name: str = ""

    def check_size(self, values: int) -> None:
        if values > self.max_values:
            raise InputError(
                f"{values:,} values are past the limit of {self.max_values:,}: save only what is "
                "needed, as a plain vector in a .npy file"
            )


@dataclass
class Workspace:
    #: A value is a number, a text, an array or a `Stored`, or a dict or list of values.
    values: dict[str, Any]
    is_matlab: bool = False
    #: Why there may be no array among the values.
    why_none: str = ""
    #: What was passed over.
    notes: list[str] = field(default_factory=list)


def walk(walker: str, file: IO[bytes], search: Search) -> Workspace:
    """Call it only under `isolation`. `walker` is that of the file's kind."""
    workspace: Workspace = import_module(f"edgeplc.files.{walker}").walk(file, search)
    return workspace
