"""What a recorder's own samples say of the mains and of the recorder.

Start at `clock`, which gives the samples their mains phase and cuts them where samples were lost.
It measures the mains `sine` half a second at a time, and looks for `breaks` in it. `phase` holds
the clock's readings. `converter` watches for clipping and for too coarse a converter, and
`cautions` puts the recorder's faults into words.
"""
