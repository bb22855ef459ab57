"""Which column or variable holds the errors, and what its values mean, in any kind of file.

Start at `choice`, which takes a series unless the file contradicts that reading. `objections`
lists what can speak against one, and `remedies` what to offer instead. `series`, `cells` and
`words` weigh the evidence. `decoding` and `counters` turn the chosen values into runs.
"""
