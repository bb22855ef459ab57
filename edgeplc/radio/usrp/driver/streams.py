"""Receives and transmits on an open USRP, and recovers from the faults that need no reopening."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeplc.link.transmitter import Transmitter
from edgeplc.radio.profiles import Profile
from edgeplc.radio.protocol import Fault, Idle
from edgeplc.radio.usrp import messages
from edgeplc.radio.usrp.conversion import FrequencyShift
from edgeplc.radio.usrp.driver.device import UHD_ERRORS, Device, one_line
from edgeplc.radio.usrp.messages import DeviceTrouble, StreamEvent
from edgeplc.radio.usrp.settings import UsrpSettings

_RECEIVE_BLOCK_S = 0.1
_RECEIVE_TIMEOUT_S = 0.5
#: Some SoapySDR drivers sleep through their whole timeout, while the socket's buffer fills.
_SOAPY_TIMEOUT_S = 0.005
#: This many timeouts in a row restart the stream, and twice as many reopen the device.
_TIMEOUTS_TO_RESTART = 2
#: This many errors of any kind in a row reopen the device. They may come with no delay.
_ERRORS_TO_REOPEN = 100
#: UHD queues the transmitter's reports in a thread of its own. This wait lets it run first.
_REPORT_WAIT_S = 0.001
_IDLE_S = 0.25

_SEND_BLOCK_S = 0.05
_SEND_TIMEOUT_S = 0.25
_MAX_SEND_TIMEOUTS = 8
_DRAIN_MARGIN_S = 0.25
_WIRE_BYTES_PER_SAMPLE = 4
#: UHD's queue of reports is this deep.
_MAX_REPORTS = 1000
_BREAK_CAUSES = {
    "underflow": "transmit_underflow",
    "underflow_in_packet": "transmit_underflow",
    "time_error": "transmit_underflow",
    "seq_error": "transmit_packet_loss",
    "seq_error_in_packet": "transmit_packet_loss",
}


class _Reception(NamedTuple):
    values: NDArray[np.complex64]
    stamp: int | None
    #: When the last of the samples came, which may be long before the wait for more was given up.
    received_s: float
    #: UHD's name for what ended the block early, or "none".
    error: str
    is_out_of_sequence: bool


class _Break(NamedTuple):
    cause: str
    #: UHD's TimeSpec by the device's clock, or None if the device did not say.
    time_spec: Any


class _Sender:
    """Transmits the pattern from a thread of its own, and tells when the signal was broken.

    That thread only sends. The caller collects the device's reports, even while sending is held up.
    """

    def __init__(self, device: Device, band: Profile, amplitude: float) -> None:
        sample_rate_hz, frequency_hz = device.tunings["tx"]
        self.blocks_sent = 0
        self._types = device.uhd.types
        self._streamer = device.transmit_streamer()
        self._transmitter = Transmitter(sample_rate_hz, band.symbol_rate_hz)
        self._shift = FrequencyShift(band.centre_hz - frequency_hz, sample_rate_hz)
        self._amplitude = np.float32(amplitude)
        self._sample_rate_hz = sample_rate_hz
        buffer_samples = device.profile.transmit_buffer_bytes / _WIRE_BYTES_PER_SAMPLE
        self._drain_s = buffer_samples / sample_rate_hz + _DRAIN_MARGIN_S
        self._metadata = self._types.TXMetadata()
        self._metadata.start_of_burst = True
        self._stopping = threading.Event()
        self._failure = "the transmitting thread has ended"
        self._thread = threading.Thread(target=self._run, name="transmit", daemon=True)
        self._thread.start()

    def await_signal(self) -> None:
        """Returns when the signal is on the line, or sending has failed."""
        while not self.blocks_sent and self._thread.is_alive():
            time.sleep(_SEND_BLOCK_S / 5)
        time.sleep(_SEND_BLOCK_S / 5)

    def breaks(self, wait_s: float) -> list[_Break]:
        """The breaks reported since the last call. Raises DeviceTrouble if sending has failed."""
        if not self._thread.is_alive():
            raise DeviceTrouble("device_lost", self._failure)
        found = []
        for count in range(_MAX_REPORTS):
            if not (report := self._next_report(0 if count else wait_s)):
                break
            if cause := _BREAK_CAUSES.get(report.event_code.name):
                found.append(_Break(cause, report.time_spec if report.has_time_spec else None))
        return found

    def close(self) -> None:
        """Returns when the device has played what it holds, so the line is silent."""
        was_sending = self._thread.is_alive()
        self._stopping.set()
        self._thread.join()
        with suppress(*UHD_ERRORS):
            if self._end_burst() and was_sending:
                self._await_silence()
        self._streamer = None

    def _next_report(self, wait_s: float) -> Any:
        report = self._types.TXAsyncMetadata()
        if not self._streamer.recv_async_msg(report, wait_s):
            return None
        if report.event_code.name == "user_payload":
            # Some SoapySDR bridges answer so, at once, for a device that makes no reports.
            time.sleep(wait_s)
            return None
        return report

    def _run(self) -> None:
        block_size = round(_SEND_BLOCK_S * self._sample_rate_hz)
        try:
            while not self._stopping.is_set():
                samples = self._transmitter.generate(block_size) * self._amplitude
                self._send(self._shift.apply(samples))
                self.blocks_sent += 1
        except (DeviceTrouble, *UHD_ERRORS) as error:
            self._failure = f"transmitting failed: {one_line(error)}"

    def _send(self, samples: NDArray[np.complex64]) -> None:
        timeouts = 0
        while samples.size and not self._stopping.is_set():
            if sent := self._streamer.send(samples, self._metadata, _SEND_TIMEOUT_S):
                self._metadata.start_of_burst = False
                samples, timeouts = samples[sent:], 0
            elif (timeouts := timeouts + 1) == _MAX_SEND_TIMEOUTS:
                raise DeviceTrouble("device_lost", "the device takes no samples")

    def _end_burst(self) -> bool:
        self._metadata.end_of_burst = True
        return bool(self._streamer.send(np.zeros(1, np.complex64), self._metadata, _SEND_TIMEOUT_S))

    def _await_silence(self) -> None:
        deadline_s = time.monotonic() + self._drain_s
        while True:
            is_overdue = time.monotonic() > deadline_s
            report = self._next_report(_SEND_BLOCK_S)
            if is_overdue or (report and report.event_code.name == "burst_ack"):
                return


class Streams:
    """The receiving and the transmitting stream of one device.

    `step` raises DeviceTrouble, or an error of UHD's, when only opening the device again can help.
    """

    def __init__(self, device: Device, band: Profile, settings: UsrpSettings) -> None:
        self._device, self._band, self._settings = device, band, settings
        self._sender: _Sender | None = None
        self._streamer: Any = None
        self._timeouts = self._errors = 0
        self._has_stamps = True
        #: Once the sender has sent this many blocks, the signal is on the line again.
        self._restored_at_block: int | None = None

    def start(self, is_muted: bool) -> None:
        # Making a streamer writes the rates of both sides again, so both are made before sending.
        if self._settings.receives:
            self._streamer = self._device.receive_streamer()
        if self._settings.transmits and not is_muted:
            self._sender = _Sender(self._device, self._band, self._settings.amplitude)
            self._sender.await_signal()
        if self._streamer:
            self._command("start_cont")

    def step(self) -> Iterator[StreamEvent]:
        """Receives one block, or waits a moment if it only transmits. Yields at least one event."""
        if self._streamer:
            yield from self._receive()
            return
        time.sleep(_IDLE_S)
        breaks = self._sender.breaks(0) if self._sender else []
        yield Fault(breaks[0].cause, "the transmitted signal had a break") if breaks else Idle()

    def close(self) -> None:
        if self._streamer:
            with suppress(*UHD_ERRORS):
                self._command("stop_cont")
        if self._sender:
            self._sender.close()
        self._streamer = self._sender = None
        self._device.close()

    def _command(self, mode: str) -> None:
        types = self._device.uhd.types
        command = types.StreamCMD(getattr(types.StreamMode, mode))
        command.stream_now = True
        self._streamer.issue_stream_cmd(command)

    def _receive(self) -> Iterator[StreamEvent]:
        block = self._read_block()
        if block.values.size:
            self._has_stamps = block.stamp is not None
        if self._sender:
            yield from self._watch_own_signal(self._sender)
        if block.values.size:
            self._timeouts = self._errors = 0
            yield messages.ReceivedBlock(block.values, block.stamp, block.received_s)
        if block.error != "none" or not block.values.size:
            yield from self._recover(block.error, block.is_out_of_sequence)

    def _read_block(self) -> _Reception:
        """UHD fills a block in one call. A SoapySDR driver may never finish so large a read."""
        rate_hz = self._device.tunings["rx"].rate_hz
        # UHD checks neither the type nor the layout of the buffer.
        values = np.empty(round(_RECEIVE_BLOCK_S * rate_hz), np.complex64)
        read_size, timeout_s = values.size, _RECEIVE_TIMEOUT_S
        if self._settings.is_soapy:
            read_size = self._streamer.get_max_num_samps() or read_size
            timeout_s = _SOAPY_TIMEOUT_S
        metadata = self._device.uhd.types.RXMetadata()
        filled, stamp, received_s, waited_s = 0, None, 0.0, 0.0
        while filled < values.size and waited_s < _RECEIVE_TIMEOUT_S:
            count = self._streamer.recv(values[filled : filled + read_size], metadata, timeout_s)
            if count and not filled and metadata.has_time_spec:
                stamp = self._stamp(metadata.time_spec)
            if count:
                filled, received_s = filled + count, time.monotonic()
            waited_s = (0.0 if count else waited_s) + timeout_s * (count < read_size)
            if metadata.error_code.name not in ("none", "timeout"):
                break
        error = metadata.error_code.name
        return _Reception(values[:filled], stamp, received_s, error, metadata.out_of_sequence)

    def _stamp(self, time_spec: Any) -> int | None:
        # A USRP1 keeps no time. UHD stamps its blocks by the host's clock, which proves nothing.
        if time_spec is None or self._settings.uhd_type == "usrp1":
            return None
        return int(time_spec.to_ticks(self._device.tunings["rx"].rate_hz))

    def _watch_own_signal(self, sender: _Sender) -> Iterator[StreamEvent]:
        for cause, time_spec in sender.breaks(_REPORT_WAIT_S):
            yield messages.SignalBroken(cause, self._stamp(time_spec) if self._has_stamps else None)
            # The block that is being counted now may have been sent before the break.
            self._restored_at_block = sender.blocks_sent + 2
        if self._restored_at_block is not None and sender.blocks_sent >= self._restored_at_block:
            self._restored_at_block = None
            stamp = self._stamp(self._device.time_now()) if self._has_stamps else None
            yield messages.SignalRestored(stamp)

    def _recover(self, error: str, is_out_of_sequence: bool) -> Iterator[StreamEvent]:
        yield messages.ReceiveError(error if error in ("overflow", "timeout") else "discontinuity")
        self._errors += 1
        self._timeouts += error == "timeout"
        if self._timeouts == 2 * _TIMEOUTS_TO_RESTART or self._errors == _ERRORS_TO_REOPEN:
            raise DeviceTrouble("device_lost", f"no samples come from the device ({error})")
        if error == "timeout" and self._timeouts == _TIMEOUTS_TO_RESTART:
            yield Fault("timeout", "no samples come from the device: restarting the stream")
            self._command("stop_cont")
            self._command("start_cont")
        # Out of sequence means that the host dropped packets, and the device streams on.
        elif error in ("late", "broken_chain") or (error == "overflow" and not is_out_of_sequence):
            self._command("start_cont")
