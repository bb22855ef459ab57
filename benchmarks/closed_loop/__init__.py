"""The controller and its rivals on simulated lines, scored by a modem that really modulates.

The receiver, the daemon's pipeline and the controller are the real ones, at their defaults; only
the broker is left out. They see the QPSK probe. The score comes from the tests' reference modem,
which sends each modulation through the same noise and shares no code with the receiver.

`lines` simulates, `modes` counts the data that each mode loses, `runs` puts the two together,
`rivals` tunes the other policies on `tables`, and `report` judges. `sweep` varies the policy.
"""
