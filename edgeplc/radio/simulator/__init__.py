"""A simulated power line, which delivers the samples that a USRP or a recorder would.

Start at `scenario`, which describes a line. `line`, `timing` and `noise` turn one into complex
baseband, `recorder` turns that into real samples, and `radio` paces either to real time.
`named_scenarios` holds the built-in scenarios and reads scenario files.
"""
