"""The names of the error file formats. Kept free of numpy, for the sake of `--help`."""

WRITTEN_FORMATS = (
    "text",
    "csv",
    "runs",
    "npy",
    "bytes",
    "packed-msb",
    "packed-lsb",
    "g192",
    "g192-bytes",
)
READ_FORMATS = ("auto", *WRITTEN_FORMATS, "row", "mat")
