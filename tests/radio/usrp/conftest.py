import pytest

from edgeplc.radio.usrp import driver_process
from support.loopback import Loopback, build_module


@pytest.fixture(scope="session")
def loopback_module(tmp_path_factory):
    """SoapySDR reads its path once, at the first search of the process."""
    directory = tmp_path_factory.mktemp("soapy")
    build_module(directory)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(directory))
        yield


@pytest.fixture(autouse=True)
def slow_drivers_are_not_killed(monkeypatch):
    """On a busy machine, a sound driver can be slow enough to be taken for a hung one."""
    for name in ("STREAMING_TIMEOUT_S", "_EXIT_TIMEOUT_S"):
        monkeypatch.setattr(driver_process, name, 30)


@pytest.fixture
def loopback(loopback_module, tmp_path):
    return Loopback(tmp_path / "device")
