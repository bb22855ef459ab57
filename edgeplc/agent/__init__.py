"""The daemon: config, pipeline, store, publisher, console and systemd."""
