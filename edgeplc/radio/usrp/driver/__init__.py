"""The process that calls UHD. It keeps nothing that matters, so it may be killed at any time.

Start at `__main__`. `device` opens the device and applies the settings, and `streams` receives and
transmits.
"""
