"""Runs the web application on threads of its own."""

import contextlib
import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from waitress import wasyncore
from waitress.server import BaseWSGIServer, create_server

from bms_prog.gateway.view import GatewayView
from bms_prog.web.access import Access, check_address
from bms_prog.web.app import SLOW_AT_ONCE, Application
from bms_prog.web.bodies import MAX_UPLOAD_BYTES, channel_class
from bms_prog.web.uploads import Uploads

_THREADS = 2 * SLOW_AT_ONCE + 3
"""Three are left for the rack and the health check, whatever else is asked."""
_CONNECTIONS = 200
_MAX_HEADER_BYTES = 32_768
_RECEIVE_BYTES = 64 << 10
_STOP_S = 5.0


@dataclass(frozen=True)
class Page:
    url: str
    edit_url: str | None = field(repr=False)
    """The token follows a "#", so that a browser sends it to no server and no log."""


@contextlib.contextmanager
def serve(
    view: GatewayView, host: str, port: int, token: str | None, note: str = "", edit_token: str | None = None
) -> Iterator[Page]:
    """Serve until the block ends. Port 0 takes any free one, and `note` is shown in the page's header."""
    check_address(host, token)
    # A browser asks for all of the page's files at once, and waitress warns of each that has to wait.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    family, url_host = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    access = Access(token, edit_token)
    with socket.create_server((host, port), family=family) as listener, Uploads(view.state) as uploads:
        channels: dict[int, Any] = {}
        server = create_server(
            Application(view, access, uploads, note),
            map=channels,
            sockets=[listener],
            threads=_THREADS,
            connection_limit=_CONNECTIONS,
            max_request_header_size=_MAX_HEADER_BYTES,
            # Waitress refuses a body of just this size too.
            max_request_body_size=MAX_UPLOAD_BYTES + 1,
            recv_bytes=_RECEIVE_BYTES,
            asyncore_use_poll=True,
            ident="bms-prog",
        )
        assert isinstance(server, BaseWSGIServer)
        server.channel_class = channel_class(access, view.state)
        with _running(server, channels):
            bound_to, port = listener.getsockname()[:2]
            link_host = socket.gethostname() if ipaddress.ip_address(bound_to).is_unspecified else url_host
            link = edit_token and f"http://{link_host}:{port}/#edit={quote(edit_token, safe='')}"
            yield Page(f"http://{url_host}:{port}/", link)


@contextlib.contextmanager
def _running(server: BaseWSGIServer, channels: dict[int, Any]) -> Iterator[None]:
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        # The loop ends when it has no channel left, and only its own thread may close them.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))  # type: ignore[attr-defined]
        thread.join(_STOP_S)
