"""The registers and the two sample streams. Time is in ticks of the 100 MHz clock.

Packets are VITA 49, big-endian: a header word with flags, a count modulo 16 and a length in words,
then a stream id, a time, and the payload. A sample is two 16-bit integers. Every packet from the
host has one more word in front, a sequence number for flow control.
"""

import struct
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

TICK_RATE_HZ = 100_000_000
RECEIVE_PORT, TRANSMIT_PORT, SECOND_RECEIVE_PORT, COMMAND_PORT = 49156, 49157, 49158, 49159
#: The receiver's error codes, and the transmitter's reports.
LATE_COMMAND, BROKEN_CHAIN, OVERFLOW = 2, 4, 8
_FLOW_CONTROL, _BURST_ENDED, _UNDERFLOW, _SEQUENCE_ERROR, _SEQUENCE_ERROR_IN_BURST = 0, 1, 2, 4, 32

# Setting registers.
_CLOCK, _SPI_CONTROL, _SPI_DATA = 0, 21, 22
_RX_SWAP, _RX_OFFSET_I, _RX_OFFSET_Q, _TX_MUX = 24, 27, 28, 132
_RX_COMMAND, _RX_COMMAND_LATCH, _RX_STREAM_ID, _RX_PACKET_SAMPLES, _RX_CLEAR = 32, 34, 37, 39, 40
_RX_FREQUENCY, _RX_DECIMATION, _RX_MUX = 48, 50, 51
_TX_CLEAR, _TX_STREAM_ID, _TX_FREQUENCY, _TX_INTERPOLATION = 144, 146, 160, 162
_STOP, _CONTINUE, _REAL_MODE = 1 << 28, 1 << 29, 1 << 1
_OFFSET_IS_FIXED, _LOAD_OFFSET, _OFFSET_FULL_SCALE = 1 << 31, 1 << 30, 1 << 29
_CLOCK_SOURCES = {0x12: "internal", 0x1C: "external", 0x15: "mimo"}
_TRANSMIT_FRONT_ENDS = {0xF0: "A", 0x0F: "B", 0x10: "AB", 0x01: "BA"}
# The receiving converter's bit on the SPI bus, and its two gain registers with their steps.
_CONVERTER, _GAIN_STEPS_DB = 1 << 8, {0x17: 0.5, 0x1A: 0.05}
# Readback registers.
_TIME_HIGH, _TIME_LOW, _VERSION, _INTERRUPTS = 10, 11, 12, 13
_LOCK_BITS = {"external": 1 << 11, "mimo": 1 << 10}
# The header word.
_DATA, _CONTEXT, _HAS_TRAILER, _END_OF_BURST, _HAS_TIME = (
    1 << 28,
    5 << 28,
    1 << 26,
    1 << 24,
    1 << 20,
)
_IS_POKE = 1 << 8
_FULL_SCALE = 32767
_FLOW_CONTROL_TICKS = TICK_RATE_HZ // 50


def _packet(flags, count, stream_id, payload):
    words = 2 + len(payload) // 4
    return struct.pack(">II", flags | count % 16 << 16 | words, stream_id) + payload


def _rate_divider(register):
    """That of the CIC filter, doubled by each half-band filter that is on."""
    return max(register & 0xFF, 1) << (register >> 8 & 1) + (register >> 9 & 1)


def _frequency_hz(register):
    return ((register + 2**31) % 2**32 - 2**31) * TICK_RATE_HZ / 2**32


class Fpga:
    """`send(port, packet)` reaches whichever host last asked for that port's stream."""

    def __init__(self, hardware, send):
        self._hardware, self._send = hardware, send
        self._settings = defaultdict(int)
        self._converter = defaultdict(int)
        self._dc_offsets = {_RX_OFFSET_I: 0.0, _RX_OFFSET_Q: 0.0}
        self._replies = 0
        self.ticks = 0
        self.receiver = _Receiver(self._settings, send)
        self.transmitter = _Transmitter(self._settings, send)

    def set_up(self):
        """What the registers say of each setting that edgeplc makes.

        Of these, only the rates and the frequencies act on the samples, so a test asserts the rest.
        """
        settings, receiver, transmitter = self._settings, self.receiver, self.transmitter
        # The front end and the down-converter can each exchange the two inputs.
        inputs = "BA" if (settings[_RX_SWAP] ^ settings[_RX_MUX]) & 1 else "AB"
        gain_db = sum(self._converter[at] % 16 * step for at, step in _GAIN_STEPS_DB.items())
        return {
            "clock_source": _CLOCK_SOURCES.get(settings[_CLOCK]),
            "receive_front_end": inputs[0] if settings[_RX_MUX] & _REAL_MODE else inputs,
            "receive_rate_hz": TICK_RATE_HZ / receiver.divider,
            "receive_frequency_hz": receiver.frequency_hz,
            "gain_db": gain_db,
            "dc_removal_i": self._dc_removal(_RX_OFFSET_I),
            "dc_removal_q": self._dc_removal(_RX_OFFSET_Q),
            "transmit_front_end": _TRANSMIT_FRONT_ENDS.get(settings[_TX_MUX]),
            "transmit_rate_hz": TICK_RATE_HZ / transmitter.divider,
            "transmit_frequency_hz": transmitter.frequency_hz,
        }

    def _dc_removal(self, register):
        if self._settings[register] & _OFFSET_IS_FIXED:
            return f"fixed at {self._dc_offsets[register]:g} of full scale"
        return "automatic"

    def peek(self, register):
        lock_bit = _LOCK_BITS.get(_CLOCK_SOURCES.get(self._settings[_CLOCK]), 0)
        return {
            _TIME_HIGH: self.ticks >> 32,
            _TIME_LOW: self.ticks % 2**32,
            _VERSION: self._hardware.fpga_version << 16 | 1,
            _INTERRUPTS: lock_bit * self._hardware.has_reference,
        }.get(register, 0)

    def poke(self, register, value):
        self._settings[register] = value
        if register == _RX_COMMAND_LATCH:
            self.receiver.obey(self._settings[_RX_COMMAND])
        elif register == _RX_CLEAR:
            self.receiver.clear()
        elif register == _TX_CLEAR and value:
            self.transmitter.clear()
        elif register in self._dc_offsets and value & _LOAD_OFFSET:
            # The low 30 bits are a signed number.
            self._dc_offsets[register] = (value / _OFFSET_FULL_SCALE + 1) % 2 - 1
        elif register == _SPI_DATA and self._settings[_SPI_CONTROL] & _CONVERTER:
            self._converter[value >> 24] = value >> 16 & 0xFF

    def take_command(self, packet):
        """The fast way to the registers. Its last two words are the command and the value."""
        command, value = struct.unpack(">II", packet[-8:])
        if command & _IS_POKE:
            self.poke(command & 0xFF, value)
        reply = struct.pack(">II", command, self.peek(command & 0xFF))
        self._send(COMMAND_PORT, _packet(_CONTEXT, self._replies, 0, reply))
        self._replies += 1

    def run_until(self, ticks, line):
        """Plays and receives the same span of time, so a late turn of ours spoils nothing."""
        receiver, transmitter = self.receiver, self.transmitter
        first, end = self.ticks // receiver.divider, ticks // receiver.divider
        played = transmitter.play(self.ticks, ticks)
        if transmitter.divider != receiver.divider:
            played = np.zeros(end - first, np.complex64)
        if receiver.is_streaming and end > first:
            rate_hz = TICK_RATE_HZ / receiver.divider
            frequencies_hz = transmitter.frequency_hz, receiver.frequency_hz
            receiver.take(first, line.carry(played, first, rate_hz, *frequencies_hz))
        self.ticks = ticks


class _Receiver:
    def __init__(self, settings, send):
        self._settings, self._send = settings, send
        #: Faults. Each is used up as it strikes.
        self.packets_to_drop = self.packets_to_garble = 0
        #: What has been added to the stamps, as when a GPSDO sets the clock.
        self.clock_step_ticks = 0
        self.starts = 0
        self.clear()

    @property
    def divider(self):
        return _rate_divider(self._settings[_RX_DECIMATION])

    @property
    def frequency_hz(self):
        return -_frequency_hz(self._settings[_RX_FREQUENCY])

    def clear(self):
        self._packets = self._samples_to_lose = 0
        self.stop()

    def stop(self):
        self.is_streaming = False
        self._unsent = np.empty(0, np.complex64)

    def obey(self, command):
        if command & _STOP:
            self.stop()
        elif command & _CONTINUE:
            self.is_streaming = True
            self.starts += 1

    def fail(self, code):
        """The stream stops, and a context packet says why.

        A packet's worth of samples is lost, however soon the host starts the stream again.
        """
        self.stop()
        self._samples_to_lose = self._settings[_RX_PACKET_SAMPLES]
        self._emit(_CONTEXT | _HAS_TIME, struct.pack(">QI", 0, code))

    def take(self, first, samples):
        lost = min(self._samples_to_lose, samples.size)
        self._samples_to_lose -= lost
        first += lost - self._unsent.size
        self._unsent = np.concatenate((self._unsent, samples[lost:].astype(np.complex64)))
        size = self._settings[_RX_PACKET_SAMPLES]
        while size and self._unsent.size >= size:
            self._send_samples(first, self._unsent[:size])
            self._unsent, first = self._unsent[size:], first + size

    def _send_samples(self, first, samples):
        # A stream starts at any tick. Halfway between two samples is the worst for rounding.
        ticks = first * self.divider + self.divider // 2 + self.clock_step_ticks
        parts = np.rint(samples.view(np.float32).clip(-1, 1) * _FULL_SCALE).astype(">i2")
        payload = struct.pack(">Q", ticks) + parts.tobytes() + bytes(4)
        if self.packets_to_drop:
            self.packets_to_drop -= 1
        elif self.packets_to_garble:
            self.packets_to_garble -= 1
            self._emit(_DATA | _HAS_TRAILER | _HAS_TIME, payload, cut_to_bytes=100)
        else:
            self._emit(_DATA | _HAS_TRAILER | _HAS_TIME, payload)
        self._packets += 1

    def _emit(self, flags, payload, cut_to_bytes=None):
        packet = _packet(flags, self._packets, self._settings[_RX_STREAM_ID], payload)
        self._send(RECEIVE_PORT, packet[:cut_to_bytes])


class _Queued(NamedTuple):
    sequence: int
    ends_burst: bool
    samples: np.ndarray


class _Transmitter:
    def __init__(self, settings, send):
        self._settings, self._send = settings, send
        self.packets_to_drop = 0
        self.samples_played = 0
        self._reports = 0
        self.clear()

    @property
    def divider(self):
        return _rate_divider(self._settings[_TX_INTERPOLATION])

    @property
    def frequency_hz(self):
        return _frequency_hz(self._settings[_TX_FREQUENCY])

    def clear(self):
        self._queue = deque()
        self._playing = _Queued(-1, True, np.empty(0, np.complex64))
        self.is_on = self._must_run_dry = False

    def take(self, packet):
        if self.packets_to_drop:
            self.packets_to_drop -= 1
            return
        sequence, header = struct.unpack_from(">II", packet)
        first_word = 2 + bool(header & _DATA) + 2 * bool(header & _HAS_TIME)
        end_word = 1 + (header & 0xFFFF) - bool(header & _HAS_TRAILER)
        parts = np.frombuffer(packet[4 * first_word : 4 * end_word], ">i2")
        samples = (parts.astype(np.float32) / _FULL_SCALE).view(np.complex64)
        self._queue.append(_Queued(sequence, bool(header & _END_OF_BURST), samples))

    def run_dry(self):
        """Underflows after the present packet, as if the next one came a turn late."""
        self._must_run_dry = True

    def would_underflow(self, ticks):
        """Whether a burst is being sent, and its samples last for less than so many ticks."""
        held = (self._playing, *self._queue)
        samples = sum(packet.samples.size for packet in held)
        return self.is_on and not held[-1].ends_burst and (samples - 1) * self.divider <= ticks

    def play(self, start_ticks, end_ticks):
        first = start_ticks // self.divider
        output = np.zeros(end_ticks // self.divider - first, np.complex64)
        done = 0
        while done < output.size and self._has_samples((first + done) * self.divider):
            part = self._playing.samples[: output.size - done]
            self._playing = self._playing._replace(samples=self._playing.samples[part.size :])
            output[done : done + part.size] = part
            done += part.size
        self.samples_played += done
        if start_ticks // _FLOW_CONTROL_TICKS != end_ticks // _FLOW_CONTROL_TICKS and self.is_on:
            self._report(_FLOW_CONTROL, end_ticks)
        return output

    def _has_samples(self, ticks):
        """Moves on to the next packet if this one is played, and reports what that shows."""
        while not self._playing.samples.size:
            is_dry = not self._queue or (self.is_on and self._must_run_dry)
            if self.is_on and (self._playing.ends_burst or is_dry):
                self.is_on = self._must_run_dry = False
                self._report(_BURST_ENDED if self._playing.ends_burst else _UNDERFLOW, ticks)
                self._report(_FLOW_CONTROL, ticks)
            if is_dry:
                return False
            expected, self._playing = self._playing.sequence + 1, self._queue.popleft()
            if self._playing.sequence != expected:
                self._report(_SEQUENCE_ERROR_IN_BURST if self.is_on else _SEQUENCE_ERROR, ticks)
            self.is_on = True
        return True

    def _report(self, code, ticks):
        payload = struct.pack(">QII", ticks, code, self._playing.sequence)
        stream_id = self._settings[_TX_STREAM_ID]
        self._send(TRANSMIT_PORT, _packet(_CONTEXT | _HAS_TIME, self._reports, stream_id, payload))
        self._reports += 1
