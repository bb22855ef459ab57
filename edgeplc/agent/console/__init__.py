"""The read-only console, on a serial port and on a Unix socket."""
