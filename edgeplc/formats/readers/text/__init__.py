"""Error files that are text.

Start at `plain`, which finds the `layout` and hands the text to `digits` or `table`. `rows` finds
sent and received bits on two lines. `ping` and `key_values` read the logs of other programs.
"""
