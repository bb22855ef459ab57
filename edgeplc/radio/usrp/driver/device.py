"""Names a USRP, opens it and sets it up.

UHD silently changes a setting that the device cannot apply, so every setting is read back.
Where a call has overloads with as many arguments, the arguments are named, because the overload
that their types select differs between versions of UHD.

A USRP makes the band's own sample rate and centre frequency. Another radio may have only a few
rates, or may not tune low enough. Then the nearest tuning that covers the band is taken, and the
rest is done digitally.
"""

import math
import socket
import time
from collections.abc import Iterator
from typing import Any

from edgeplc._errors import Error, InputError
from edgeplc.link.waveform import ROLL_OFF
from edgeplc.radio.profiles import Profile
from edgeplc.radio.usrp.messages import DeviceOpened, DeviceTrouble, Tuning
from edgeplc.radio.usrp.settings import DeviceProfile, UsrpSettings, device_profiles, parse_args
from edgeplc.radio.usrp.uhd_loader import load_uhd

#: What the C++ exceptions of UHD become in Python.
UHD_ERRORS = (RuntimeError, ValueError, LookupError)

_LOCK_WAIT_S = 1.0
_GAIN_TOLERANCE_DB = 0.25
#: The daughterboards that pass a signal to the converter with no mixer. The first are tested.
_BOARDS = {"rx": ("LFRX", "BasicRX"), "tx": ("LFTX", "BasicTX")}

#: A radio's filters are taken to be flat to this share of its rate, on each side.
_FLAT_BAND = 0.4
#: The rates that are tried, as multiples of the band's. At more, a small host would fall behind.
_MIN_RATE_RATIO, _MAX_RATE_RATIO, _RATE_STEP = 0.125, 10.0, 1.05

#: What a SoapySDR driver assumes, if it neither searches for its radio nor reads a serial number.
_DRIVER_DEFAULTS = {"redpitaya": {"addr": "192.168.1.100", "port": "1001"}}


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]


def _absent_device(settings: UsrpSettings) -> DeviceTrouble:
    # A USRP2 that is claimed, also for 3 s after a crash, does not answer either.
    return DeviceTrouble("device_lost", f"no free device answers at {settings.uhd_args}")


class Device:
    """A USRP that is set up and not yet streaming. Release its streamers before closing it.

    Raises InputError if this device cannot do what is asked, and DeviceTrouble if it is not there.
    """

    def __init__(self, band: Profile, settings: UsrpSettings) -> None:
        self.uhd = load_uhd()
        self._band, self._settings = band, settings
        #: The tuning of each side that is in use, under "rx" or "tx".
        self.tunings: dict[str, Tuning] = {}
        self._has_untried_board = False
        self._usrp: Any = None
        try:
            self._usrp = self.uhd.usrp.MultiUSRP(settings.uhd_args)
            self._motherboard: str = self._usrp.get_mboard_name(0)
            self.profile = _profile_for(self._motherboard, settings)
            self._set_up()
        except Error:
            self.close()
            raise
        except UHD_ERRORS as error:
            self.close()
            raise _as_trouble(error, settings) from None

    def summary(self) -> DeviceOpened:
        is_known = bool(self.profile.motherboards)
        has_other_subdev = self._settings.subdev not in (None, self.profile.subdev)
        return DeviceOpened(
            description=f"{self._motherboard} (profile {self.profile.name})",
            is_untried=not is_known or has_other_subdev or self._has_untried_board,
            is_real_mode=is_known or not self._settings.is_soapy,
            receiver=self.tunings.get("rx"),
        )

    def receive_streamer(self) -> Any:
        return self._usrp.get_rx_stream(self._stream_args())

    def transmit_streamer(self) -> Any:
        return self._usrp.get_tx_stream(self._stream_args())

    def time_now(self) -> Any:
        return self._usrp.get_time_now(0)

    def close(self) -> None:
        """UHD has no close: it lets go of the device when the last reference goes."""
        self._usrp = None

    def _stream_args(self) -> Any:
        arguments = self.uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = [0]
        return arguments

    def _set_up(self) -> None:
        settings = self._settings
        settings.check_against(self.profile)
        self._set_clock(settings.clock_source)
        sides = ["rx"] * settings.receives + ["tx"] * settings.transmits
        for side in sides:
            # The bridge to SoapySDR has no daughterboards.
            if not settings.is_soapy:
                self._select_board(side)
            self._select_antenna(side, is_required=side == sides[0])
            _tune(self.uhd, self._usrp, side, self._band)
        self.tunings = {side: _checked_tuning(self._usrp, side, self._band) for side in sides}
        if settings.receives:
            self._set_gain(settings.gain_db)
            # UHD turns this off for the LFRX. In real mode DC would be a tone beside the band.
            # Without its name, UHD 4.10 takes True for the number 1: a fixed offset of full scale.
            self._usrp.set_rx_dc_offset(enb=True, chan=0)

    def _set_clock(self, source: str) -> None:
        if source != "internal" and source not in self._usrp.get_clock_sources(0):
            raise InputError(f"the {self._motherboard} has no clock_source {source!r}")
        self._usrp.set_clock_source(source, 0)
        if source == "internal":
            return
        if (actual := self._usrp.get_clock_source(0)) != source:
            raise InputError(f"the device took the clock source {actual!r} for {source!r}")
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        deadline_s = time.monotonic() + _LOCK_WAIT_S
        while not self._usrp.get_mboard_sensor(sensor, 0).to_bool():
            if time.monotonic() > deadline_s:
                raise DeviceTrouble("clock_unlocked", f"no lock to the {source} clock reference")
            time.sleep(0.05)

    def _call(self, pattern: str, side: str, *arguments: object) -> Any:
        """UHD's calls for the two sides differ only in "rx" and "tx"."""
        return getattr(self._usrp, pattern.format(side))(*arguments, 0)

    def _select_board(self, side: str) -> None:
        wanted = self._settings.subdev or self.profile.subdev
        if self._settings.subdev is None:
            # Another board lacks the profile's front end, which would be the less helpful error.
            self._check_board(side)
        try:
            self._call("set_{}_subdev_spec", side, self.uhd.usrp.SubdevSpec(wanted))
            is_taken = self._call("get_{}_subdev_spec", side).to_string() == wanted
        except UHD_ERRORS as error:
            if "subdev" not in str(error).lower():
                raise
            is_taken = False
        if not is_taken:
            raise InputError(
                f"the {self._motherboard} has no {side} subdev {wanted!r}: "
                "uhd_usrp_probe lists its slots and front ends"
            )
        self._check_board(side)

    def _check_board(self, side: str) -> None:
        fitted: str = self._call("get_{}_subdev_name", side)
        if not fitted.startswith(_BOARDS[side]):
            needed = " or ".join(_BOARDS[side])
            raise InputError(f"the {side} daughterboard is {fitted!r}: a power line needs {needed}")
        self._has_untried_board |= not fitted.startswith(_BOARDS[side][0])

    def _select_antenna(self, side: str, is_required: bool) -> None:
        """A transmitter beside a receiver keeps its own antenna, if it has none of that name."""
        if (wanted := self._settings.antenna) is None:
            return
        offered = [name for name in self._call("get_{}_antennas", side) if name]
        if wanted in offered:
            self._call("set_{}_antenna", side, wanted)
        elif is_required:
            choices = f"choose from {', '.join(offered)}" if offered else "leave that key out"
            raise InputError(f"the {self._motherboard} has no {side} antenna {wanted!r}: {choices}")

    def _set_gain(self, gain_db: float) -> None:
        if self.profile.max_gain_db:
            self._usrp.set_rx_gain(gain=gain_db, chan=0)
            actual_db = self._usrp.get_rx_gain(chan=0)
            if not abs(actual_db - gain_db) <= _GAIN_TOLERANCE_DB:
                raise InputError(f"the device set its gain to {actual_db:g} dB, not {gain_db:g}")


def _profile_for(motherboard: str, settings: UsrpSettings) -> DeviceProfile:
    """An unknown motherboard gets the generic profile, or else the first that is allowed."""
    for profile in device_profiles().values():
        if motherboard.startswith(profile.motherboards):
            if profile not in settings.candidates:
                raise InputError(f"device is {settings.device!r}, but this is a {motherboard}")
            return profile
    return min(settings.candidates, key=lambda profile: bool(profile.motherboards))


def _as_trouble(error: Exception, settings: UsrpSettings) -> DeviceTrouble:
    if "No devices found" in str(error):
        return _absent_device(settings)
    if "compatibility number" in str(error):
        return DeviceTrouble("wrong_images", "the firmware or FPGA image does not match this UHD")
    return DeviceTrouble("device_lost", one_line(error))


def _tune(uhd: Any, usrp: Any, side: str, band: Profile) -> None:
    """Tries the offered rates until one covers the band. `side` is "rx" or "tx"."""
    for rate_hz in _offered_rates(getattr(usrp, f"get_{side}_rates")(0), band.sample_rate_hz):
        # The tuning range can depend on the rate.
        getattr(usrp, f"set_{side}_rate")(rate_hz, 0)
        getattr(usrp, f"set_{side}_freq")(uhd.types.TuneRequest(band.centre_hz), 0)
        if _covers(_read_tuning(usrp, side), band):
            return
    raise _band_not_covered(side, _read_tuning(usrp, side), band)


def _checked_tuning(usrp: Any, side: str, band: Profile) -> Tuning:
    """Reads the tuning back. Tune both sides first, since on some radios they share one rate."""
    if not _covers(tuning := _read_tuning(usrp, side), band):
        raise _band_not_covered(side, tuning, band)
    return tuning


def _read_tuning(usrp: Any, side: str) -> Tuning:
    return Tuning(getattr(usrp, f"get_{side}_rate")(0), getattr(usrp, f"get_{side}_freq")(0))


def _half_width_hz(band: Profile) -> float:
    return (1 + ROLL_OFF) * band.symbol_rate_hz / 2


def _covers(tuning: Tuning, band: Profile) -> bool:
    reach_hz = abs(tuning.frequency_hz - band.centre_hz) + _half_width_hz(band)
    return reach_hz / _FLAT_BAND <= tuning.rate_hz <= _MAX_RATE_RATIO * band.sample_rate_hz


def _offered_rates(offered: Any, wanted_hz: float) -> list[float]:
    """The wanted rate, then higher ones, then lower ones, each by nearness.

    Some drivers accept any rate and report it back, but run at another. So only those that they
    offer are tried. Python cannot list UHD's ranges, but can ask for the nearest value in them.
    """
    first, last = (round(math.log(end, _RATE_STEP)) for end in (_MIN_RATE_RATIO, _MAX_RATE_RATIO))
    try:
        rates = {offered.clip(wanted_hz * _RATE_STEP**n, True) for n in range(first, last + 1)}
    except RuntimeError:
        # UHD refuses a list that is empty or not in order.
        rates = set()
    nearest = sorted(rates - {0.0}, key=lambda hz: (hz < 0.99 * wanted_hz, abs(hz - wanted_hz)))
    return nearest or [wanted_hz]


def _band_not_covered(side: str, tuning: Tuning, band: Profile) -> InputError:
    low_khz, high_khz = ((band.centre_hz + sign * _half_width_hz(band)) / 1e3 for sign in (-1, 1))
    max_rate_hz = _MAX_RATE_RATIO * band.sample_rate_hz
    return InputError(
        f"the device's {side} side cannot cover {low_khz:.0f} to {high_khz:.0f} kHz at any rate up "
        f"to {max_rate_hz / 1e6:g} MS/s: at {tuning.rate_hz / 1e3:g} kS/s "
        f"it tunes to {tuning.frequency_hz / 1e3:g} kHz"
    )


def device_names(settings: UsrpSettings) -> Iterator[str]:
    """The names under which a device is claimed. Two ways of writing its args share at least one.

    The address comes first, so that a device that is in use is normally not even contacted.
    The serial number covers a device with two addresses. Asking for it disturbs no stream.
    Raises DeviceTrouble if the device does not answer.
    """
    given = parse_args(settings.args)
    given = _DRIVER_DEFAULTS.get(given.get("driver", ""), {}) | given
    if "addr" in given:
        port = f":{given['port']}" if "port" in given else ""
        yield f"the address {_numeric_address(given['addr'])}{port}"
    found = load_uhd().find(settings.uhd_args)
    if not found:
        raise _absent_device(settings)
    reported: dict[str, str] = found[0].to_dict()
    kind = given.get("driver", given["type"])
    if reported.get("serial"):
        yield f"the serial number {reported['serial']} ({kind})"
    elif "addr" not in given:
        yield f"the args {','.join(f'{key}={reported[key]}' for key in sorted(reported))}"


def _numeric_address(address: str) -> str:
    try:
        return socket.gethostbyname(address)
    except (OSError, UnicodeError):
        return address
