"""The daemon. Start at `daemon`, which runs the threads and stops them in order.

Errors come from `sources`, cross `batch_queue`, become models in `pipeline`, and leave through
`publisher`. `status` is what other threads may read, and `console` shows it. `config` holds the
settings, `config_file` reads them, `source_kinds` says what each kind of source does with them, and
`doctor` checks a host against them.
"""
