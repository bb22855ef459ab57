import pytest

from support.alsa_card import AlsaCard, build_plugin, reload_alsa_config


@pytest.fixture(scope="session")
def alsa_plugin(tmp_path_factory):
    return build_plugin(tmp_path_factory.mktemp("alsa"))


@pytest.fixture
def card(alsa_plugin, tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        yield (card := AlsaCard(monkeypatch, alsa_plugin, tmp_path_factory.mktemp("card")))
        card.thaw()
    reload_alsa_config()
