"""The thread that turns errors into stored and published models. Start at `loop`.

`timing` says when a round falls, `trackers` fits the models, and `payloads` builds the messages.
`committer` writes them to the store, and `announcer` sends events. `cutter` splits the input at the
ends of intervals, and `link_monitor` counts it.
"""
