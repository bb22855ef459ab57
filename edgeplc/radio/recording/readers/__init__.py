"""What the numbers in each kind of recording mean. Each reader returns `contents.Contents`.

`raw` reads bare samples and SigMF, and `audio` reads WAV and FLAC. `arrays` and `text` find columns
of numbers, among which `columns` tells the channels from the time, and `timebase` finds the rate
and the breaks. `text_layout` finds the table in an oscilloscope's export. Every reader hands its
channels to `blocks`, which deals with bad values.
"""
