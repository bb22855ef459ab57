"""Coding theory on a Markov channel: how often a code fails, and which code is best.

It does no I/O. Start at `recommendation`. It takes an `estimate` of the line, adds a margin in
`design_channel`, and searches the `codes` in `mode_search`. `channels` gives the failure rates for
either kind of model, and `resonance` rules out the depths that would lock on to a cycle.
"""
