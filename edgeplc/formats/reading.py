"""One reading of an error file: the request, which is fixed, and the findings of its reader."""

import math
import os
from dataclasses import dataclass, field, replace
from numbers import Real

from edgeplc._errors import InputError, Option, Remedy
from edgeplc._text import Unit
from edgeplc.formats.names import ARRANGEMENTS, READ_FORMATS
from edgeplc.model.sequence import MAX_BITS, MAX_SYMBOLS

#: The limit for data that must be held whole: a variable, a matrix, or a list to be sorted.
MAX_LOADED_VALUES = 1 << 25
#: The limit for all kept comments together. It holds about 200,000 lines of 80 characters.
MAX_COMMENT_CHARACTERS = 1 << 24

FilePath = str | os.PathLike[str]


def give(condition: str = "", **values: str | float) -> Remedy:
    """Advice such as "if 0 is a loss, give --column ok --invert"."""
    options = (Option(name, value) for name, value in values.items())
    return Remedy(f"{condition}, give " if condition else "give ", *options)


def leave_out(name: str) -> Remedy:
    return Remedy("leave out ", Option(name))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The request. `read_errors` explains each option."""

    format: str = "auto"
    column: str | int | None = None
    invert: bool = False
    symbols: int = 2
    sent: FilePath | None = None
    sent_column: str | int | None = None
    sent_format: str | None = None
    sequence: str | int | None = None
    bits: int | None = None
    bit_rate_bps: float | None = None

    @property
    def wanted_name(self) -> str | None:
        """The name or number that `sequence` or `column` gives, as text."""
        wanted = self.column if self.sequence is None else self.sequence
        return None if wanted is None else str(wanted)

    @property
    def is_payload(self) -> bool:
        """Whether the file holds sent or received bits, not errors."""
        return self.sent is not None

    @property
    def wants_numbers(self) -> bool:
        """Whether the values were said to be counts, not symbols."""
        return self.sequence is not None or self.format in ("positions", "gaps")

    @property
    def leaves_layout_open(self) -> bool:
        """Whether the values should be errors, and nothing was said of how they are laid out."""
        is_said = self.format in (*ARRANGEMENTS, "text", "csv") or self.sequence is not None
        return not (is_said or self.is_payload)

    def checked(self) -> "ReadOptions":
        """The same request in Python's plain types, if its options are valid and go together."""
        self._check_values()
        self._check_combination()
        return replace(
            self,
            column=None if self.column is None else str(self.column),
            sent_column=None if self.sent_column is None else str(self.sent_column),
            sequence=None if self.sequence is None else str(self.sequence),
            invert=bool(self.invert),
            symbols=int(self.symbols),
            sent=self.sent and os.fspath(self.sent),
            bits=None if self.bits is None else int(self.bits),
            bit_rate_bps=self.bit_rate_bps and float(self.bit_rate_bps),
        )

    def _check_values(self) -> None:
        for option, name in (("format", self.format), ("sent_format", self.sent_format or "auto")):
            if name == "packed":
                order = Remedy(Option(option, "packed-msb"), " or packed-lsb")
                raise InputError("packed bits need their order", order)
            if name not in READ_FORMATS:
                raise InputError(f"unknown format {name!r}: choose from {', '.join(READ_FORMATS)}")
        if self.symbols not in range(2, MAX_SYMBOLS + 1):
            raise InputError(f"symbols must be from 2 to {MAX_SYMBOLS}, not {self.symbols!r}")
        bits = 1 if self.bits is None else self.bits
        if not (isinstance(bits, Real) and 1 <= float(bits) <= MAX_BITS and bits % 1 == 0):
            raise InputError(Option("bits"), f" must be a whole number from 1 to {MAX_BITS}")
        if self.bit_rate_bps is not None and not 0 < self.bit_rate_bps < math.inf:
            raise InputError(Option("bit_rate_bps"), " must be above 0")

    def _check_combination(self) -> None:
        is_list = self.format in ("positions", "gaps")
        if self.symbols != 2 and (self.invert or self.is_payload):
            option = Option("invert" if self.invert else "sent")
            raise InputError(option, " is for bits, not for a larger alphabet")
        for name in ("sent_column", "sent_format"):
            if getattr(self, name) is not None and not self.is_payload:
                raise InputError(Option(name), " needs ", Option("sent"))
        if self.sequence is not None and self.column is not None:
            raise InputError(Option("sequence"), " names the column", leave_out("column"))
        if self.sequence is not None and (is_list or self.format in ("runs", "edges")):
            raise InputError(
                Option("sequence"), " does not go with ", Option("format", self.format)
            )
        if self.format == "positions" and self.bits is None:
            length = Remedy("give ", Option("bits", placeholder="N"))
            raise InputError(
                Option("format", "positions"), " needs the length of the whole", length
            )
        if self.bits is not None and not is_list:
            raise InputError(Option("bits"), " is for the formats positions and gaps")
        if self.bit_rate_bps is not None and self.format != "edges":
            raise InputError(Option("bit_rate_bps"), " is for the format edges")


@dataclass
class Reading:
    """The findings. A reader looks at `request`, and fills in the rest as it goes."""

    request: ReadOptions = field(default_factory=ReadOptions)
    path: str = "-"

    format: str = "auto"
    found_column: str | None = None
    unit: Unit = "bit"
    #: The heading says which of 0 and 1 is the error.
    is_polarity_known: bool = False
    #: The file is of a program in which the first index is 1.
    counts_from_1: bool = False
    #: The level of the virtual probe, if the file says that its errors are of one.
    virtual_probe_dbfs: float | None = None
    #: What a user should know before trusting the result. A note that names an option is an
    #: InputError that is never raised, so that each interface can spell the option its way.
    notes: list[str | InputError] = field(default_factory=list)
    #: Each line that starts with one of `marks.COMMENT_PREFIXES`, in order, with its "#" and
    #: without its line end. A comment is here before any run below it is delivered.
    comments: list[str] = field(default_factory=list)
    #: The comments that were too long, or that came while `comments` was full.
    discarded_comments: int = 0
    comment_characters: int = 0

    def add_comment(self, line: str) -> None:
        if self.comment_characters + len(line) > MAX_COMMENT_CHARACTERS:
            self.discarded_comments += 1
        else:
            self.comments.append(line)
            self.comment_characters += len(line)

    def take_comments(self) -> list[str]:
        """Empties `comments`, so that an endless stream never fills it."""
        taken, self.comments, self.comment_characters = self.comments, [], 0
        return taken

    def note_count(self, what: str, count: int) -> None:
        if count:
            self.notes.append(f"{what}: {count:,}")

    def stray(self, place: str, value: object, expected: str | None = None) -> InputError:
        """The refusal of a value. By default a symbol was expected."""
        text, request = str(value).strip(), self.request
        shown = repr(text if len(text) <= 24 else f"{text[:24]}...")
        if expected:
            return InputError(f"{place}: {shown} is not {expected}")
        expected = "0 or 1" if request.symbols == 2 else f"a symbol from 0 to {request.symbols - 1}"
        is_symbol = text.removesuffix(".0") in map(str, range(MAX_SYMBOLS))
        may_grow = is_symbol and not (request.invert or request.is_payload)
        larger = Remedy("for a larger alphabet, give ", Option("symbols"))
        return InputError(f"{place}: {shown} is not {expected}", *[larger] * may_grow)

    def refuse_column(self) -> None:
        if self.request.wanted_name is not None:
            option = Option("column" if self.request.sequence is None else "sequence")
            raise InputError(option, f" is given, but the format {self.format} has no columns")

    def speak_of_packets(self) -> None:
        """For a log that itself says which packets were lost."""
        if self.request.invert:
            raise InputError("the file itself says which packets were lost", leave_out("invert"))
        if self.request.is_payload:
            raise InputError("the file holds losses, not bits to compare", leave_out("sent"))
        self.unit = "packet"

    def as_pair(self, condition: str, received: str, sent: str, **more: str) -> Remedy:
        """The advice to compare two columns of this file."""
        path = "FILE" if self.path == "-" else self.path
        return give(condition, **more, column=received, sent=path, sent_column=sent)
