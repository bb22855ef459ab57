"""What the daemon keeps on disk. `writer` is the way in, and `agent.history` the way out."""
