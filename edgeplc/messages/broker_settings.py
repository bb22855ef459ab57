"""Where the broker is, and how to log in to it."""

import os
import ssl
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from edgeplc._errors import InputError
from edgeplc.messages.topics import ROOT

PASSWORD_CREDENTIAL = "mqtt-password"
#: The keys of [mqtt] that name a file or a systemd credential.
FILE_KEYS = ("ca_file", "cert_file", "key_file", "password_file")
_MAX_PASSWORD_BYTES = 65535
_MAX_HOST_CHARACTERS, _MAX_NAME_CHARACTERS = 253, 256
# Without TLS and with it.
_PORTS = {"tcp": (1883, 8883), "websockets": (80, 443)}

Text = Annotated[str, Meta(min_length=1, max_length=4096)]


class BrokerSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[mqtt]` table. It names the files that hold secrets, and holds none itself."""

    #: It may be a URL with a password, so only `check_settings` checks it, and does not quote it.
    host: str = "127.0.0.1"
    #: None means the usual one for the transport.
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    keepalive_s: Annotated[int, Meta(ge=1, le=65535)] = 30
    #: None turns TLS on if a certificate is named.
    tls: bool | None = None
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None
    username: Text | None = None
    password_file: Text | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    #: None leaves the id to the program: the daemon's is made from its site, and others are random.
    client_id: Text | None = None
    #: Stands in place of `edgeplc` at the start of every topic.
    topic_prefix: Text = ROOT
    retain: bool = True
    #: The highest QoS for publishing, and the QoS for subscribing. None means 1 and 0 respectively.
    qos: Literal[0, 1] | None = None

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def tcp_port(self) -> int:
        return self.port or _PORTS[self.transport][self.uses_tls]

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.tcp_port}"

    def broker_topic(self, name: str) -> str:
        """A topic or filter under `edgeplc/`, as the broker knows it."""
        return _moved(name, ROOT, self.topic_prefix.removesuffix("/"))

    def local_topic(self, name: str) -> str:
        return _moved(name, self.topic_prefix.removesuffix("/"), ROOT)


def _moved(name: str, old_root: str, new_root: str) -> str:
    return new_root + name[len(old_root) :] if name.startswith(f"{old_root}/") else name


def check_settings(settings: BrokerSettings) -> None:
    """Raises InputError for settings that can never work. It reads no file."""
    host = settings.host
    is_bare = not any(c.isspace() or c in "/@?" for c in host) and host.count(":") != 1
    if not (is_bare and 0 < len(host) <= _MAX_HOST_CHARACTERS):
        # It is not quoted, since a URL may hold a password.
        raise InputError(
            "the broker's host must be a bare name or address, with no scheme or port; "
            "a login goes in username and password_file"
        )
    for key, name in (("client_id", settings.client_id), ("topic_prefix", settings.topic_prefix)):
        if name is not None and not (name.isprintable() and 0 < len(name) <= _MAX_NAME_CHARACTERS):
            raise InputError(f"{key} must be 1 to {_MAX_NAME_CHARACTERS} printable characters")
    if {"+", "#"} & set(settings.topic_prefix) or not settings.topic_prefix.strip("/"):
        raise InputError('topic_prefix must be a topic such as "plant/edgeplc", with no + or #')
    if settings.tls is False and settings.uses_tls:
        raise InputError("TLS is switched off, but a certificate is named")
    if settings.key_file and not settings.cert_file:
        raise InputError("key_file needs its certificate, in cert_file")
    if settings.password_file and not settings.username:
        raise InputError("password_file needs a username")


def credential(name: str) -> Path | None:
    """The systemd credential of that name, if this process was given one."""
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    if directory and "/" not in name and os.access(Path(directory, name), os.F_OK):
        return Path(directory, name)
    return None


def read_password(settings: BrokerSettings) -> bytes | None:
    if settings.password_file:
        path = _readable(settings.password_file, "password")
    elif settings.username and (given := credential(PASSWORD_CREDENTIAL)):
        path = _readable(str(given), "password")
    else:
        return None
    with path.open("rb") as file:
        content = file.read(_MAX_PASSWORD_BYTES + 1)
    password = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
    if not password or b"\n" in password or len(content) > _MAX_PASSWORD_BYTES:
        raise InputError(f"the password file {path} must hold one line: the password")
    return password


def tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    """Always verifies the broker's certificate and name."""
    if not settings.uses_tls:
        return None
    authority = _readable(settings.ca_file, "CA") if settings.ca_file else None
    try:
        context = ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise InputError(f"the CA file {authority} holds no PEM certificate") from None
    # Python 3.13 adds checks of form that the usual home-made authority fails.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        certificate = _readable(settings.cert_file, "certificate")
        key = _readable(settings.key_file, "key") if settings.key_file else certificate
        try:
            # With no password given, OpenSSL would ask the terminal for one.
            context.load_cert_chain(certificate, key, password=b"")
        except ssl.SSLError:
            raise InputError(
                f"{certificate} and {key} are not a PEM certificate and its unencrypted key"
            ) from None
    return context


def _readable(name: str, role: str) -> Path:
    path = credential(name) or Path(name)
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read the {role} file {path}: {error.strerror}") from None
    return path
