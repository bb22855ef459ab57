"""Sequences, Λ, fitting, tracking, statistics and validation. No I/O, threads or clock."""
