"""Keeps a model of the recent past of a stream of errors. Start with `tracker.Tracker`.

`window` holds the fading sums, which `online_em` updates. `refitter` refits a sample of them from
time to time, and `snapshot` is the stored form.
`cycle_tracker` keeps a periodic model beside the stationary one.
"""
