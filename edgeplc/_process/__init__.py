"""What a long-running command needs from its host.

`signals` handles stop and reload, `log` writes to the journal, and `systemd` feeds the watchdog.
`heap` keeps the memory down.
"""
