"""The pattern, waveform, transmitter and receiver. No I/O, threads or clock."""
