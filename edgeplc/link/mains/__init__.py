"""The mains cycle in the receiver's symbols.

Where the samples carry the mains sine, `edgeplc.noise.clock` gives the phase. Otherwise it is found
here in the line's noise, gain or phase, and the zero crossing is unknown.

Start at `meter`, which sums the symbols in cells of half a millisecond. `search` finds the mains in
those, and `follower` then predicts its phase for bits to come.
"""
