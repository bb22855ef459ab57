"""Turns bytes into named columns, for error files and recordings alike.

Start at `kinds`, the one table of the kinds of file. `byte_source` opens files and pipes and undoes
gzip. `encoding` and `delimited` deal with text. `matlab`, `hdf5` and `npy` each walk a container
and return a `workspace`, in the child process that `isolation` guards. `columns` reads long columns
of numbers a block at a time. What the columns mean is left to `formats` and `radio.recording`.
"""
