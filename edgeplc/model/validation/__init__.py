"""Judges how well a model describes its errors. Start with `verdict.validate`.

`goodness_of_fit` holds the checks, and `interval` the confidence interval of P_e.
"""
