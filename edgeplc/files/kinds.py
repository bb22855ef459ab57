"""The table of the kinds of file that have a mark or a suffix, and what each may hold.

A kind that holds nothing is known but not read, and has advice for its owner. Text and bare bits
have no mark, so their readers recognise them by their values.
"""

import re
from dataclasses import dataclass
from enum import Flag, auto
from pathlib import PurePath

from edgeplc._errors import InputError


class Holds(Flag):
    NOTHING = 0
    ERRORS = auto()
    RECORDING = auto()
    EITHER = ERRORS | RECORDING


@dataclass(frozen=True)
class Kind:
    #: It completes the sentence "this is ...".
    what: str
    #: A regular expression for the first bytes.
    mark: bytes = b""
    #: A regular expression for the suffix, in lower case and without its dot.
    suffixes: str = ""
    holds: Holds = Holds.NOTHING
    #: What to do with such a file when it does not hold what is wanted.
    advice: str = ""
    #: For a container of variables: the module in this package whose `walk` reads it.
    walker: str = ""
    #: The module that reading it needs.
    library: str = "numpy"

    def refusal(self) -> InputError:
        return InputError(f"this is {self.what}{self.advice and ': '}{self.advice}")


_AS_CSV = "save its values as CSV"
_UNPACK = "unpack it first, or use gzip"
_EXTRACT = "`edgeplc extract` finds the errors in a recording"
# Version 4 has no mark, only a header: a type, a shape, a flag, and the length of a name.
_MATLAB_4 = re.compile(
    rb"(.[\0-\x13]\0\0(?!\0{4}).{8}[\0\1]\0\0\0[\2-\x40]\0\0\0"
    rb"|\0\0[\0-\x13].(?!\0{4}).{8}\0\0\0[\0\1]\0\0\0[\2-\x40])[A-Za-z]",
    re.DOTALL,
)

NPY = Kind("a .npy file", rb"\x93NUMPY", "npy", Holds.EITHER)
NPZ = Kind(
    "an .npz file",
    # The name of the first member follows 26 bytes of header.
    rb"PK\x03\x04.{26}[^\0-\x1f]{0,255}?\.npy",
    "npz",
    Holds.EITHER,
    walker="npy",
)
MATLAB = Kind(
    "a MAT-file", rb"MATLAB 5\.0 MAT", "mat", Holds.EITHER, walker="matlab", library="scipy.io"
)
HDF5 = Kind(
    "an HDF5 or MATLAB 7.3 file",
    rb"MATLAB 7\.3 MAT|(.{512})?\x89HDF\r\n\x1a\n",
    "h5|hdf5",
    Holds.EITHER,
    walker="hdf5",
    library="h5py",
)
WORKBOOK = Kind(
    "a workbook",
    rb"\xd0\xcf\x11\xe0"
    rb"|PK\x03\x04.*?(xl/(workbook|worksheets|_rels|theme|styles)|opendocument\.spreadsheet)",
    "xlsx|xls|ods",
    Holds.ERRORS,
    _AS_CSV,
    library="python_calamine",
)
TABLE = Kind("a table of text", suffixes="csv|tsv|txt", holds=Holds.EITHER)
SOUND = Kind(
    "a recording of sound",
    rb"(RIFF|RIFX|RF64).{4}WAVE|riff\.\x91|fLaC|FORM.{4}AIF[FC]|caff\0\1|\.snd\0\0",
    "wav|flac|w64|rf64|aiff?|caf|au|ogg|opus|mp3",
    Holds.RECORDING,
    _EXTRACT,
)
SIGMF = Kind("a SigMF recording", suffixes="sigmf(-meta|-data|-)?", holds=Holds.RECORDING)
RAW_SAMPLES = Kind(
    "a recording of bare samples",
    suffixes="[cr](f32|f64|[iu](32|16|8))(_[lb]e)?|fc(32|64)|(sc|cs)(16|8)|cfile|complex(64|128)",
    holds=Holds.RECORDING,
)
GZIP = Kind("compressed twice", rb"\x1f\x8b\x08", advice="unzip it once")


def _oscilloscope(maker: str, mark: bytes = b"", suffixes: str = "") -> Kind:
    what = f"{maker} oscilloscope's own binary format"
    return Kind(what, mark, suffixes, advice="export the waveform as CSV or as a MAT-file")


#: The first that fits a file is its kind.
KINDS = (
    *(NPY, NPZ, MATLAB, HDF5, WORKBOOK, TABLE, SOUND, SIGMF, RAW_SAMPLES, GZIP),
    _oscilloscope("a Tektronix", rb"(\x0f\x0f|\xf0\xf0):WFM#|:?WFM(P|PRE|OUTPRE):", "isf"),
    _oscilloscope("a LeCroy", rb".{0,50}WAVEDESC\0", "trc"),
    _oscilloscope("a Keysight", rb"AG[01]\d.{4}(\0{4})?[\1-\xff]\0\0\0"),
    _oscilloscope(
        "a Rigol", rb"RG[01]\d.{4}(\0{4})?[\1-\xff]\0\0\0|(\xa5\xa5..|\1\xff\xff\xff.{4})[DM]S\w{4}"
    ),
    _oscilloscope("an Owon", rb"SPB[A-Z][A-Z\d]{2}"),
    _oscilloscope("a Yokogawa", rb"%WDF", "wdf|wvf"),
    _oscilloscope("a Pico", suffixes="psdata"),
    _oscilloscope("an", suffixes="wfm|lwf"),
    Kind("a Saleae analyser's own binary format", rb"<SALEAE>", "sal", advice=_AS_CSV),
    Kind(
        "a GNU Radio metadata file, which has headers among its samples",
        rb"\x09\x07\x02\0.{0,300}rx_rate",
        advice="copy it from a File Meta Source to a plain File Sink, and read that",
    ),
    Kind("a LabVIEW TDMS file", rb"TDSm", "tdms", advice=_AS_CSV),
    Kind("a zip archive", rb"PK\x03\x04", "zip", advice=f"unpack it first, or {_AS_CSV}"),
    Kind("a Parquet file", rb"PAR1", advice=_AS_CSV),
    Kind("an Arrow or Feather file", rb"ARROW1|FEA1", advice=_AS_CSV),
    Kind(
        "a packet capture",
        rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d"
        rb"|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)",
        advice="write its sequence numbers out as CSV",
    ),
    Kind(
        "a Python pickle, which is never unpickled",
        rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03](c[a-z_]{4}|[\]}]q\0)",
        advice=_AS_CSV,
    ),
    Kind("a file of R's", rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]", advice=_AS_CSV),
    Kind("in Octave's binary format", rb"Octave-1-[LB]", advice="save it with -v7"),
    Kind("a database", rb"SQLite format 3", advice="write its errors out with `edgeplc export`"),
    Kind("a document or a picture", rb"%PDF-|\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a"),
    Kind("a program", rb"\x7fELF"),
    Kind("compressed with bzip2", rb"BZh[1-9]1AY", "bz2", advice=_UNPACK),
    Kind("compressed with xz", rb"\xfd7zXZ", "xz", advice=_UNPACK),
    Kind("compressed with zstd", rb"\x28\xb5\x2f\xfd", "zst", advice=_UNPACK),
    Kind("an archive", rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", advice="unpack it first"),
)


def suffix_of(path: str | PurePath) -> str:
    """In lower case, with its dot. That of "a.CSV.gz" is ".csv"."""
    return PurePath(PurePath(path).name.lower().removesuffix(".gz")).suffix


def kind_by_mark(head: bytes, suffix: str = "") -> Kind | None:
    if suffix == ".mat" and _MATLAB_4.match(head):
        return MATLAB
    return next((k for k in KINDS if k.mark and re.match(k.mark, head, re.DOTALL)), None)


def kind_by_suffix(suffix: str) -> Kind | None:
    return next((k for k in KINDS if k.suffixes and re.fullmatch(k.suffixes, suffix[1:])), None)
