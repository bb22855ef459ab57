"""Where samples come from: a USRP, a simulated line or a recording."""
