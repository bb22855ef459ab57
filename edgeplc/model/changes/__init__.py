"""Notices that a line has changed, and finds the models that no longer describe it.

There are two signs. A *change* is sure but slow: each tracker's detector (csrc/tracking/detector.c)
reports it after seconds, and the tracker finds where it began and starts afresh there.
A *surge* is quick: far more errors than the last published model allows.

`watch` joins both, over all the modulations of a site, to say which models are overtaken.
`received` gives a subscriber the watch's answer, also for a daemon that does not send it.
"""
