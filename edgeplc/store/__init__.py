"""The state directory: one SQLite file of models, errors, link reports and events.

The daemon writes it through `writer`; reports and `export` read it through `history`. Start at one
of those two. `database` has the schema, and `records` the encoding of a row. `backlog`
says what the broker has not had.
"""
