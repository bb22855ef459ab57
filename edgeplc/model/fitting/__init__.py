"""Maximum-likelihood fitting of Λ. Start with `fitter.fit`, which also chooses the order.

`multistart` is the global search at one order, and `local_search` is the cheaper search that a
tracker uses. The optimiser is csrc/fit/ascent.c.
"""
