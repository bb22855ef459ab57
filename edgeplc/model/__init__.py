"""The block-diagonal Markov model Λ of a line's errors. Nothing here does I/O or reads a clock.

Start with `sequence` (the errors, held as runs), `markov` (Λ) and `periodic` (a Λ that follows a
cycle). `spectrum` finds a period in the errors, and `validation` judges a model. `fitting` fits a
whole sequence, with `periodic_fitting` for the periodic model, and `tracking` follows a stream.
`results` has their output. `forecast` scores a model on errors that it has not seen, and `changes`
says when a published model no longer holds. Imports between these parts point one way.
"""
