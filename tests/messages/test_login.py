"""TLS and passwords against real mosquitto. Each refusal must name its cause."""

import subprocess

import pytest

from edgeplc.messages.broker import Connected, Connection
from edgeplc.messages.broker_settings import BrokerSettings
from support.broker import Mosquitto
from support.commands import wait_until
from support.daemon import RunningDaemon, write_config

PASSWORD = " pass wörd "


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    place = tmp_path_factory.mktemp("keys")

    def issue(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        command = ["openssl", "req", "-x509", *key, *files, *options]
        subprocess.run(command, cwd=place, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key"]
    issue("ca")
    issue("stranger")
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("lab", *signed)
    (place / "right").write_text(f"{PASSWORD}\r\n", encoding="utf-8")
    (place / "wrong").write_text("another\n")
    subprocess.run(["mosquitto_passwd", "-c", "-b", place / "users", "lab", PASSWORD], check=True)
    return place


@pytest.fixture(scope="module")
def broker(keys):
    settings = (
        f"cafile {keys}/ca.pem\ncertfile {keys}/broker.pem\nkeyfile {keys}/broker.key\n"
        f"require_certificate true\npassword_file {keys}/users"
    )
    with Mosquitto(keys / "mosquitto", settings) as broker:
        yield broker


RIGHT = {
    "ca_file": "ca.pem",
    "cert_file": "lab.pem",
    "key_file": "lab.key",
    "username": "lab",
    "password_file": "right",
}


def first_notice(**settings):
    connection = Connection(BrokerSettings(**settings))
    notice = wait_until(lambda: connection.poll(0.1))[0]
    connection.close()
    return notice


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"password_file": "wrong"}, "refused the login: not authorized"),
        ({"ca_file": "stranger.pem"}, "the broker's certificate is not accepted"),
        ({"ca_file": None}, "the broker's certificate is not accepted"),
        ({"host": "localhost"}, "not valid for 'localhost'"),
        ({"cert_file": None, "key_file": None}, "certificate"),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, "client"),
        ({"ca_file": None, "cert_file": None, "key_file": None}, "may need TLS"),
    ],
)
def test_each_login(keys, broker, monkeypatch, protocol, changes, words):
    monkeypatch.chdir(keys)
    notice = first_notice(port=broker.port, protocol=protocol, **RIGHT | changes)
    assert words in notice.cause if words else notice == Connected()


def test_tls_to_a_plain_port_is_named(mosquitto):
    assert "may not speak TLS" in first_notice(port=mosquitto.port, tls=True).cause


def test_the_daemon_takes_its_secrets_from_systemd_and_shows_none(tmp_path, keys, broker):
    (keys / "mqtt-password").write_text(PASSWORD, encoding="utf-8")
    mqtt = {key: value for key, value in RIGHT.items() if key != "password_file"}
    config = write_config(tmp_path, broker.port, mqtt=mqtt)
    with RunningDaemon(config, environment={"CREDENTIALS_DIRECTORY": str(keys)}) as daemon:
        daemon.wait_for_log("connected to the broker")
        daemon.stop()
    assert "wörd" not in daemon.log
