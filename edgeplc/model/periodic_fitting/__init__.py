"""Fits a periodic Λ to errors. Start with `fitter`.

Every bit first gets a phase. `mains` takes it from the mains clock, and `following` finds it by
matching the bursts to a `template` of the cycle. `repetition` tells half cycles from whole ones.
`likelihood` fits Λ to given regions, `search` chooses the regions and the order, and `verdict`
judges the result.
"""
