"""The simulated line as a radio, paced to real time."""

import time

from edgeplc.radio.profiles import Profile, load_profile
from edgeplc.radio.protocol import Loss, Samples
from edgeplc.radio.receive_chain import Sampling
from edgeplc.radio.simulator.line import SimulatedLine
from edgeplc.radio.simulator.named_scenarios import SCENARIOS, load_scenario
from edgeplc.radio.simulator.recorder import SimulatedRecorder
from edgeplc.radio.simulator.scenario import Scenario
from edgeplc.radio.simulator.timing import FRAME_S

#: How far the reader may fall behind before samples are lost, as with a radio's socket buffer.
_BUFFER_S = 5.0


def scenario_names() -> list[str]:
    return list(SCENARIOS)


class SimulatedRadio:
    """Gives complex baseband, or real samples if the scenario has a recorder.

    Real time starts at the first `read`.
    """

    def __init__(
        self,
        profile: Profile | str,
        scenario: Scenario | str = "typical",
        seed: int = 1,
        paced: bool = True,
        *,
        transmitting: bool = True,
    ) -> None:
        profile = load_profile(profile) if isinstance(profile, str) else profile
        scenario = load_scenario(scenario) if isinstance(scenario, str) else scenario
        self._line: SimulatedLine | SimulatedRecorder
        if scenario.recorder:
            self._line = SimulatedRecorder(profile, scenario, seed, transmitting=transmitting)
            self.sampling = self._line.sampling
        else:
            self._line = SimulatedLine(profile, scenario, seed, transmitting=transmitting)
            self.sampling = Sampling(profile.sample_rate_hz)
        #: The RMS magnitude that the probe has in the samples, or would have if it were sent.
        self.signal_rms = self._line.signal_rms
        self.sample_rate_hz = self._line.sample_rate_hz
        self._block = round(FRAME_S * self.sample_rate_hz)
        self._paced = paced
        self._started_s: float | None = None

    def read(self) -> Samples | Loss:
        if self._paced:
            behind_s = self._behind_s()
            if behind_s > _BUFFER_S:
                lost = int(behind_s / FRAME_S) * self._block
                self._line.skip(lost)
                return Loss(lost, "overflow")
            time.sleep(max(0, FRAME_S - behind_s))
        block = self._line.generate(self._block)
        return block if isinstance(block, Samples) else Samples(block)

    def close(self) -> None:
        """The simulator holds no resources."""

    def _behind_s(self) -> float:
        if self._started_s is None:
            self._started_s = time.monotonic()
        return time.monotonic() - self._started_s - self._line.position / self.sample_rate_hz
