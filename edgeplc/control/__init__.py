"""The choice of code and modulation from a model, and the subscribers that act on it."""
