"""A USRP as a radio. After a fault it keeps trying to reopen the device, with back-off."""

import logging
import time
from collections import deque
from typing import Any

from edgeplc._errors import Error, InputError
from edgeplc.radio.profiles import Profile, load_profile
from edgeplc.radio.protocol import Fault, Idle, Loss, Samples
from edgeplc.radio.usrp import driver_process, messages
from edgeplc.radio.usrp.claim import DeviceClaim
from edgeplc.radio.usrp.conversion import BandConverter
from edgeplc.radio.usrp.driver_process import DriverProcess
from edgeplc.radio.usrp.messages import DeviceOpened, DeviceTrouble, Tuning
from edgeplc.radio.usrp.settings import DEFAULT_ARGS, UsrpSettings
from edgeplc.radio.usrp.timeline import Timeline

_log = logging.getLogger(__name__)

Piece = Samples | Loss | Fault | Idle

_MIN_RETRY_S, _MAX_RETRY_S = 0.25, 4.0


class UsrpRadio:
    """A USRP, which the first `read` opens. `options` are the other fields of `UsrpSettings`.

    `read` raises InputError if the device, when first found, cannot do what is asked. From then on
    every trouble is a `Fault`, and the time that it takes is a `Loss`. With `is_muted`, the
    transmitter is set up but sends nothing.
    """

    def __init__(
        self,
        profile: Profile | str,
        args: str = DEFAULT_ARGS,
        role: str = "receive",
        *,
        is_muted: bool = False,
        **options: Any,
    ) -> None:
        self._band = band = load_profile(profile) if isinstance(profile, str) else profile
        self._settings = UsrpSettings(args=args, role=role, **options)
        self._request = messages.OpenDevice(band, self._settings, is_muted)
        self.sample_rate_hz = band.sample_rate_hz
        #: The device as it was last opened.
        self.device: DeviceOpened | None = None
        self._timeline = Timeline(band.sample_rate_hz, time.monotonic())
        self._converter = BandConverter(band, Tuning(band.sample_rate_hz, band.centre_hz), False)
        self._claim = DeviceClaim()
        self._claimed_names: list[str] = []
        self._pieces: deque[Piece] = deque()
        self._fault: Fault | None = None
        self._retry_s = _MIN_RETRY_S
        #: None while the driver is opening the device or streaming.
        self._retry_at_s: float | None = 0.0
        self._is_streaming = self._is_closed = False
        self._driver: DriverProcess | None = None
        try:
            self._driver = DriverProcess()
            self._driver.await_uhd()
        except DeviceTrouble as trouble:
            self._close_driver()
            self._fail(trouble)
        except Error:
            self.close()
            raise

    def read(self) -> Piece | None:
        while not self._pieces and not self._is_closed:
            try:
                self._advance()
            except DeviceTrouble as trouble:
                self._close_driver()
                self._fail(trouble)
        return None if self._is_closed else self._pieces.popleft()

    def close(self) -> None:
        self._is_closed = True
        self._close_driver()
        self._claim.keep_only([])

    def _advance(self) -> None:
        if self._retry_at_s is not None:
            wait_s = self._retry_at_s - time.monotonic()
            time.sleep(min(max(wait_s, 0), driver_process.WAIT_S))
            if wait_s > driver_process.WAIT_S:
                self._report_waiting()
                return
            self._retry_at_s, self._claimed_names = None, []
            self._driver = self._driver or DriverProcess()
            self._driver.send(self._request)
        assert self._driver
        if self._is_streaming:
            self._follow_stream(self._driver.receive(driver_process.STREAMING_TIMEOUT_S))
        else:
            self._follow_opening(self._driver)

    def _follow_opening(self, driver: DriverProcess) -> None:
        match message := driver.receive(driver_process.OPENING_TIMEOUT_S):
            case None:
                self._report_waiting()
            case messages.ClaimWanted(name):
                self._claimed_names.append(name)
                driver.send(messages.ClaimAnswered(self._claim.take(name)))
            case DeviceOpened():
                self._begin_stream(message)
            case messages.DriverFailed():
                self._take_failure(message)

    def _begin_stream(self, device: DeviceOpened) -> None:
        if device.is_untried and device != self.device and not self._request.is_muted:
            _log.warning("edgeplc is untried with this radio: %s", device.description)
        self.device, self._is_streaming = device, True
        self._claim.keep_only(self._claimed_names)
        if device.receiver:
            self._timeline.rate_hz = device.receiver.rate_hz
            self._converter = BandConverter(self._band, device.receiver, device.is_real_mode)

    def _follow_stream(self, message: object) -> None:
        match message:
            case messages.ReceivedBlock(values, stamp, received_s):
                self._pieces += map(
                    self._converter.convert, self._timeline.add(values, stamp, received_s)
                )
                self._retry_s = _MIN_RETRY_S
            case messages.ReceiveError(cause):
                self._timeline.suspect(cause)
            case messages.SignalBroken(cause, stamp):
                self._timeline.spoil_from(stamp, cause)
            case messages.SignalRestored(stamp):
                self._timeline.spoil_until(stamp)
            case Idle():
                self._pieces.append(message)
                self._retry_s = _MIN_RETRY_S
            case Fault():
                self._pieces.append(message)
            case messages.DriverFailed():
                self._take_failure(message)

    def _take_failure(self, failure: messages.DriverFailed) -> None:
        if failure.will_exit:
            self._close_driver()
        error = failure.error
        if isinstance(error, DeviceTrouble):
            self._fail(error)
        elif not isinstance(error, InputError):
            self._fail(DeviceTrouble("driver_failed", str(error)))
        elif self.device:
            self._fail(DeviceTrouble("wrong_device", str(error)))
        else:
            self.close()
            raise error

    def _fail(self, trouble: DeviceTrouble) -> None:
        self._fault = Fault(trouble.cause, trouble.detail)
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)
        self._report_waiting()

    def _report_waiting(self) -> None:
        """Gives `read` something to return while there is no stream."""
        if self._fault and self._settings.receives:
            losses = self._timeline.interrupt("device_lost", time.monotonic())
            self._pieces += map(self._converter.convert, losses)
        self._pieces.append(self._fault or Idle())

    def _close_driver(self) -> None:
        driver, self._driver, self._is_streaming = self._driver, None, False
        if driver:
            driver.close()
