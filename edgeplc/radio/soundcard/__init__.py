"""A sound card as a radio, through PortAudio. Its samples are real.

Start at `radio`, which reopens the card after any trouble and accounts for the time lost. `card`
is one opening of it, `portaudio` calls the library, `dropouts` finds the silence that a sound
server fills in, and `settings` checks what a user asks for without loading PortAudio.
"""
