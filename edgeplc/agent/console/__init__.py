"""The read-only console, on a serial port and on a Unix socket. Start at `server`.

The server runs a `session` for each connection, which looks each line up in `commands`. `screens`
and `plot` draw the answers. `client` is the other end, `edgeplc console`.
"""
