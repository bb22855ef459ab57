"""The HTTP server. It answers GET and HEAD, once for each connection.

It has no login, so it guards against what a browser can be made to do: a page elsewhere may point
a name of its own at this address, and so only known names are served.
"""

import gzip
import ipaddress
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from io import BufferedIOBase
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import msgspec

from edgeplc._errors import Error, InputError
from edgeplc.fleet.dashboard import metrics
from edgeplc.fleet.dashboard.board import Board
from edgeplc.fleet.dashboard.history import SPANS_S
from edgeplc.fleet.dashboard.views import fleet_view, site_view
from edgeplc.fleet.freshness import Instant

MAX_CONNECTIONS = 64
#: For all of a request and its answer, however slowly the other end sends or reads.
CONNECTION_S = 20.0
MAX_REQUEST_BYTES = 32 * 1024
_MIN_COMPRESSED_BYTES = 1024
_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class _Answer(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


def _split_address(text: str) -> tuple[str, int | None]:
    """Raises ValueError unless it is a host, with or without a port, and nothing else."""
    parts = urlsplit(f"//{text}")
    if parts.netloc != text or "@" in text or not parts.hostname:
        raise ValueError(text)
    return parts.hostname.removesuffix("."), parts.port


def _is_ip_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return False


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, board: Board, listen: str, allowed_hosts: Iterable[str]) -> None:
        """Binds at once. Port 0 takes a free one."""
        try:
            host, port = _split_address(listen)
        except ValueError:
            port = None
        if port is None:
            raise InputError("--listen takes an address and a port, such as 127.0.0.1:8080")
        self._names = {"localhost", host, *map(_allowed_name, allowed_hosts)}
        self._board = board
        static = files(__package__) / "static"
        self._files = {
            f"/{file.name}": _Answer(file.read_bytes(), _TYPES[suffix])
            for file in static.iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _TYPES
        }
        self._files["/"] = self._files.pop("/index.html")
        self._deadlines_s: dict[socket.socket, float] = {}
        self._deadlines_lock = threading.Lock()
        # Answers are built one at a time, so many readers cost no more memory than one.
        self._turn = threading.Lock()
        self._scrape, self._scraped_s = _Answer(b""), -1.0
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            self.address_family, *_, address = min(found, key=lambda each: each[0])
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).lower()
            raise Error(f"cannot listen on {listen}: {cause}; choose with --listen") from None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    @property
    def is_on_loopback(self) -> bool:
        return ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    def answer(self, host_headers: list[str], target: str) -> _Answer:
        if not (len(host_headers) == 1 and self._is_ours(host_headers[0].strip())):
            self._count("unknown_host")
            text = b"This name is not served. Use the address, or start with --allow-host NAME.\n"
            return _Answer(text, status=HTTPStatus.MISDIRECTED_REQUEST)
        path, _, query = target.partition("?")
        if path in self._files:
            return self._files[path]
        asked_s = time.monotonic()
        with self._turn:
            if path == "/metrics":
                return self._metrics(asked_s)
            view = self._view(path, dict(parse_qsl(query)))
        if view is None:
            return _Answer(b"Not found.\n", status=HTTPStatus.NOT_FOUND)
        return _Answer(msgspec.json.encode(view), "application/json")

    def _is_ours(self, host_header: str) -> bool:
        """An IP address is always allowed, because DNS rebinding needs a name."""
        with suppress(ValueError):
            host = _split_address(host_header)[0]
            return host in self._names or _is_ip_address(host)
        return False

    def _metrics(self, asked_s: float) -> _Answer:
        """Scrapes that overlap share one text."""
        if self._scraped_s < asked_s:
            self._scrape = _Answer(b"")
            text = metrics.metrics_text(self._board, time.monotonic())
            self._scrape, self._scraped_s = _Answer(text, metrics.CONTENT_TYPE), time.monotonic()
        return self._scrape

    def _view(self, path: str, query: dict[str, str]) -> dict[str, Any] | None:
        if path == "/api/fleet":
            page = query.get("page", "")
            number = int(page) if page.isdecimal() and len(page) < 6 else 0
            return fleet_view(self._board, Instant.now(), query.get("match", ""), number)
        if path == "/api/site":
            span_s = next((each for each in SPANS_S if str(each) == query.get("span")), SPANS_S[0])
            return site_view(self._board, Instant.now(), query.get("name", ""), span_s)
        return None

    def verify_request(self, request: Any, client_address: Any) -> bool:
        with self._deadlines_lock:
            if has_room := len(self._deadlines_s) < MAX_CONNECTIONS:
                self._deadlines_s[request] = time.monotonic() + CONNECTION_S
        if not has_room:
            self._count("too_many_connections")
        return has_room

    def service_actions(self) -> None:
        with self._deadlines_lock:
            now_s = time.monotonic()
            late = [each for each, deadline_s in self._deadlines_s.items() if deadline_s < now_s]
            for connection in late:
                self._deadlines_s[connection] = float("inf")
                self._count("slow_connection")
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def shutdown_request(self, request: Any) -> None:
        with self._deadlines_lock:
            self._deadlines_s.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A reader that goes away is no fault of ours."""
        if isinstance(sys.exception(), _TooLarge):
            self._count("large_request")
        elif not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def _count(self, cause: str) -> None:
        with self._board.lock:
            self._board.discarded[cause] += 1


def _allowed_name(text: str) -> str:
    try:
        return _split_address(text)[0]
    except ValueError:
        raise InputError("--allow-host takes a bare name, such as monitor.lan") from None


class _TooLarge(Exception):
    pass


class _RequestLines:
    """The library alone would take 100 headers of 64 KiB from every connection."""

    def __init__(self, stream: BufferedIOBase) -> None:
        self._stream, self._left_bytes = stream, MAX_REQUEST_BYTES
        self.close = stream.close

    def readline(self, _: int = -1) -> bytes:
        line = self._stream.readline(self._left_bytes + 1)
        self._left_bytes -= len(line)
        if self._left_bytes < 0:
            raise _TooLarge
        return line


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    disable_nagle_algorithm = True

    def setup(self) -> None:
        super().setup()
        self.rfile = _RequestLines(self.rfile)  # type: ignore[assignment]

    def do_GET(self) -> None:
        body, content_type, status = self.server.answer(self.headers.get_all("Host", []), self.path)
        headers = _HEADERS | {"Content-Type": content_type}
        takes_gzip = "gzip" in self.headers.get("Accept-Encoding", "")
        if takes_gzip and len(body) >= _MIN_COMPRESSED_BYTES:
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
        self.send_response(status)
        for name, value in (*headers.items(), ("Content-Length", str(len(body)))):
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "edgeplc"

    def log_message(self, format: str, *args: Any) -> None:
        """An open page asks every two seconds, which would fill a log."""
