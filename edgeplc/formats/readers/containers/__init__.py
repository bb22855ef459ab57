"""Error files that hold several variables or sheets, and must be loaded whole.

Start at `variables`, which finds the errors in the tree of values that most of these give. Each is
parsed in a guarded process, by way of `child`.
"""
