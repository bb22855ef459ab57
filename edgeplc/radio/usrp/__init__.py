"""Drives a USRP through UHD's Python API. It is tested with the real `uhd` package on an emulated
N210 and on software devices behind SoapySDR, not on hardware.

Start at `radio`, which reopens the device after a fault. UHD can abort or hang, so all that calls
it is in `driver`, a process of its own: `driver_process` runs it, and `messages` pass between the
two. `claim` keeps other edgeplc processes off the device. The samples that come back go through
`timeline`, which accounts for lost ones, and `conversion`, which counts clipping and brings them to
the band's centre and rate.
"""
