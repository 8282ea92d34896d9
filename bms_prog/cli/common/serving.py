"""Starting a gateway and its page from a command."""

import contextlib
import gc
import logging
import signal
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.gateway_options import say_if_compiling
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import log_to_stderr

if TYPE_CHECKING:
    from bms_prog.gateway.config import Config
    from bms_prog.gateway.service import Gateway

log = logging.getLogger(__name__)

_USUAL_PAGE = ("127.0.0.1", 8080)
_IMPATIENT_S = 1.0
"""A second signal after this long ends the process. A sooner one is the first, sent to its group as well."""
_SWITCH_INTERVAL_S = 0.0002
"""How soon a thread that is serving a page yields to a measurement. Python's default is 5 ms."""

http_option = click.option("--http", metavar="HOST:PORT|off", help="Address of the page.  [default: 127.0.0.1:8080]")


class StopSignals:
    """SIGINT and SIGTERM. During the start they unwind at once; after `be_orderly` they only set `is_asked`."""

    def __init__(self) -> None:
        self.is_asked = False
        self._is_orderly = False
        self._asked_at = 0.0
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def be_orderly(self) -> None:
        self._is_orderly = True

    def _handle(self, number: int, _frame: object) -> None:
        if not self.is_asked:
            self.is_asked, self._asked_at = True, time.monotonic()
            if not self._is_orderly:
                # The compiler's callbacks may swallow this, and then the flag does the job.
                raise SystemExit(0)
        elif time.monotonic() > self._asked_at + _IMPATIENT_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


@contextlib.contextmanager
def serving(config: "Config", note: str = "") -> "Iterator[tuple[Gateway, str | None]]":
    """Gives the running gateway and its page's address. `note` is shown in the page's header."""
    from bms_prog.gateway.service import Gateway
    from bms_prog.web.access import check_address

    log_to_stderr()
    token = config.page_token()
    if config.http not in (None, "off"):
        check_address(config.page_address()[0], token)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    with contextlib.ExitStack() as resources:
        gateway = resources.enter_context(Gateway(config, say_if_compiling))
        page_url = None if config.http == "off" else _open_page(resources, gateway, token, note)
        # A full collection would go through all of Numba's objects, while measurements wait.
        gc.freeze()
        log.info("Broker: %s", gateway.broker.description)
        if page_url:
            log.info("Page:   %s", page_url)
        yield gateway, page_url


def _open_page(resources: contextlib.ExitStack, gateway: "Gateway", token: str | None, note: str) -> str:
    from bms_prog.web.server import serve

    host, port = gateway.config.page_address() if gateway.config.http else _USUAL_PAGE
    try:
        return resources.enter_context(serve(gateway.view, host, port, token, note)).url
    except OSError as error:
        problem = f"cannot serve the page on {host}:{port} ({error.strerror})"
    if gateway.config.http:
        raise InputError(f"{problem}: choose another address with --http HOST:PORT, or --http off")
    log.warning("We %s, so it takes a free port. Choose one with --http HOST:PORT.", problem)
    return resources.enter_context(serve(gateway.view, host, 0, token, note)).url
