"""The controller, which advises each site on its modulation and code.

Start at `controller`, which follows each site's models. `policy` chooses the mode, and `service`
connects the controller to a broker.
"""
