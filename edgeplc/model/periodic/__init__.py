"""A Λ that follows a cycle, such as that of the mains: one matrix for each region of the cycle.

Start with `model`. `closed_forms` has what it predicts, and `quiet_window` finds the part of the
cycle in which a modem should send.
"""
