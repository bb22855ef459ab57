"""Scores models on the errors that come after them, in frames predicted and counted lost.

`reference` chooses the codes and predicts their losses, `score` sums them, and `outlook` judges the
sums. `scorekeeper` scores a stream of published models, and `holdout` a stored sequence.
"""
