"""Measuring a line without sending on it.

`virtual_probe` adds the test signal to the line's own noise, and receives the sum. `level_curve`
repeats that at other levels, on the noise's `excerpts`.
"""
