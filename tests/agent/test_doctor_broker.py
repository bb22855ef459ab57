"""`edgeplc doctor` on the broker, and on what the installed service can read."""

import subprocess
import tempfile
from pathlib import Path

import pytest

from edgeplc.agent.config_file import load_config
from edgeplc.agent.doctor import broker as broker_check
from edgeplc.agent.doctor import host
from edgeplc.agent.doctor.examination import _check_broker
from edgeplc.messages.broker import Connection
from edgeplc.messages.broker_settings import BrokerSettings
from support.broker import Mosquitto, hanging_up_at, open_broker
from support.commands import wait_until
from support.daemon import Listener, write_config

SHIPPED_ACL = (Path(__file__).parents[2] / "systemd" / "mosquitto.acl").read_text()


def check(directory, rules, **keys):
    (directory / "acl").write_text(rules)
    with open_broker(directory, f"acl_file {directory}/acl") as broker:
        status = ["-u", "lab", "-t", "edgeplc/lab/status", "-m", "online", "-r", "-q", "1"]
        subprocess.run(
            ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), *status], check=True
        )
        settings = BrokerSettings(port=broker.port, **keys)
        return broker_check.check_broker("lab", settings, is_running=True)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("rules", "username", "verdict", "words"),
    [
        (SHIPPED_ACL, "lab", "ok", "a message arrived"),
        (SHIPPED_ACL, "north", "FAIL", 'username and site ("lab")'),
        (SHIPPED_ACL, "edgeplc-watch", "FAIL", "not authorized"),
        (SHIPPED_ACL.replace("%u/doctor", "%u/event"), "lab", "ok", "a message arrived"),
        ("pattern write edgeplc/%u/#\n", "lab", "note", "read edgeplc/lab/#"),
    ],
    ids=["right", "another site", "a reader", "an older ACL", "write only"],
)
def test_a_message_must_arrive(tmp_path, monkeypatch, protocol, rules, username, verdict, words):
    monkeypatch.setattr(broker_check, "_ECHO_S", 0.3)
    finding = check(tmp_path, rules, username=username, protocol=protocol)
    assert finding.verdict == verdict and words in str(finding)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(("may_read", "verdict"), [(True, "ok"), (False, "note")])
def test_an_older_acl_passes_with_no_status_to_repeat(
    tmp_path, monkeypatch, protocol, may_read, verdict
):
    monkeypatch.setattr(broker_check, "_ECHO_S", 0.3)
    rules = SHIPPED_ACL.replace("%u/doctor", "%u/event")
    (tmp_path / "acl").write_text(rules if may_read else rules.replace("pattern read", "#"))
    with open_broker(tmp_path, f"acl_file {tmp_path}/acl") as broker:
        settings = BrokerSettings(port=broker.port, username="lab", protocol=protocol)
        assert broker_check.check_broker("lab", settings, is_running=False).verdict == verdict


def test_an_older_acl_passes_on_a_broker_that_hangs_up(mosquitto):
    # A message's topic is followed by its packet id, and a filter by other bytes.
    with (
        Listener(mosquitto.port) as listener,
        hanging_up_at(mosquitto.port, b"b/doctor\0\2") as port,
    ):
        finding = broker_check.check_broker("lab", BrokerSettings(port=port), is_running=False)
        listener.wait_for("model/doctor")
    assert finding.verdict == "ok"


def test_a_broker_that_allows_a_user_one_connection_passes(tmp_path):
    with open_broker(tmp_path, "use_username_as_clientid true") as broker:
        settings = BrokerSettings(port=broker.port, username="lab")
        assert broker_check.check_broker("lab", settings, is_running=False).verdict == "ok"


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ("max_packet_size 1200", "FAIL"),
        ("message_size_limit 1200", "FAIL"),
        ("max_packet_size 4000", "note"),
        ("max_packet_size 9000", "ok"),
    ],
)
def test_a_size_limit_that_drops_models_is_found(tmp_path, monkeypatch, protocol, limit, verdict):
    monkeypatch.setattr(broker_check, "_ECHO_S", 0.3)
    with open_broker(tmp_path, limit) as broker:
        settings = BrokerSettings(port=broker.port, protocol=protocol)
        finding = broker_check.check_broker("lab", settings, is_running=False)
    assert finding.verdict == verdict and (verdict == "ok" or "too large" in finding.detail)


def test_a_loss_is_not_called_certain_without_mqtt_5(tmp_path, monkeypatch):
    monkeypatch.setattr(broker_check, "_ECHO_S", 0.3)
    (tmp_path / "acl").write_text("topic write #\n")
    with (
        open_broker(tmp_path, f"acl_file {tmp_path}/acl") as broker,
        hanging_up_at(broker.port, b"MQTT\5") as port,
    ):
        finding = broker_check.check_broker("lab", BrokerSettings(port=port), is_running=False)
    assert finding.verdict == "FAIL" and "seems to drop" in finding.detail


def test_a_running_site_is_not_disturbed(mosquitto):
    settings = BrokerSettings(port=mosquitto.port, client_id="pole-7")
    site = Connection(settings, will=("edgeplc/lab/status", b"offline"))
    wait_until(lambda: site.poll(0.1))
    with Listener(mosquitto.port) as listener:
        assert broker_check.check_broker("lab", settings, is_running=True).verdict == "ok"
        listener.wait_for("doctor")
        assert site.poll(0.1) == [] and site.connected
    assert [leaf for leaf, _ in listener.messages] == ["doctor"]


def test_a_broker_with_no_retained_messages_gets_its_key(tmp_path):
    with open_broker(tmp_path, "retain_available false") as broker:
        finding = broker_check.check_broker(
            "lab", BrokerSettings(port=broker.port), is_running=False
        )
    assert finding.verdict == "FAIL" and "retain = false" in finding.remedy


@pytest.fixture
def etc(monkeypatch):
    """Stands for /etc/edgeplc. Unlike `tmp_path`, it is open to every user."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (place := Path(name)).chmod(0o755)
        monkeypatch.setattr(host, "_CONFIG_DIRECTORY", place)
        monkeypatch.setattr(host, "_CREDENTIAL_FILES", (f"{place}/credstore/edgeplc.{{}}",))
        monkeypatch.setattr(host, "_HIDDEN_FROM_THE_SERVICE", (f"{place}/home",))
        for folder, mode in (("credstore", 0o700), ("home", 0o755)):
            (place / folder).mkdir()
            (place / folder).chmod(mode)
        yield place


def test_the_services_credentials_are_used_for_its_config_only(tmp_path, etc):
    (etc / "credstore" / "edgeplc.mqtt-password").write_text("secret\n")
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "lab", "secret"], check=True)
    with Mosquitto(tmp_path / "broker", f"password_file {users}") as broker:
        for place, verdict in ((etc, "ok"), (tmp_path, "FAIL")):
            path = write_config(place, broker.port, mqtt={"username": "lab"})
            assert _check_broker(path, load_config(path)).verdict == verdict


@pytest.mark.parametrize(
    ("name", "mode", "words"),
    [
        ("ca.crt", 0o644, None),
        ("ca.crt", 0o600, "ca.crt has mode 600"),
        ("credstore/ca.crt", 0o644, "credstore has mode 700"),
        ("home/ca.crt", 0o644, "does not see"),
    ],
)
def test_a_file_that_the_service_cannot_read_fails(etc, name, mode, words):
    (key := etc / "credstore" / "edgeplc.mqtt-key").touch(0o600)
    (etc / name).touch()
    (etc / name).chmod(mode)
    path = write_config(etc, 1, mqtt={"cert_file": name, "key_file": "mqtt-key"})
    path.chmod(0o644)
    config = load_config(path)
    assert host.with_credentials(config.mqtt).key_file == str(key)
    findings = [(f.verdict, words in f.detail) for f in host.check_service_files(path, config)]
    assert findings == [("FAIL", True)] * bool(words)


def test_a_refused_protocol_version_names_its_key(monkeypatch):
    cause = "the broker refused the login: unsupported protocol version"
    monkeypatch.setattr(broker_check, "_log_in", lambda _: cause)
    finding = broker_check.check_broker("lab", BrokerSettings(protocol="5"), is_running=False)
    assert "protocol" in finding.remedy and "username" not in finding.remedy
