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

from bms_prog.cli.common.allocator import give_back_large_blocks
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
    """Gives the running gateway and its page's address, which on a terminal is the link that unlocks editing.

    The page answers while the gateway gets ready. `note` is shown in its header.
    """
    from bms_prog.gateway.service import Gateway
    from bms_prog.web.access import check_address
    from bms_prog.web.tokens import given_edit_token

    log_to_stderr()
    token = config.page_token()
    edit_token = given_edit_token(config.edit_token_file, token)
    if config.http not in (None, "off"):
        check_address(config.page_address()[0], token)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    give_back_large_blocks()
    with contextlib.ExitStack() as resources:
        gateway = resources.enter_context(Gateway(config, say_if_compiling))
        log.info("Broker: %s", gateway.broker.description)
        page_url = None if config.http == "off" else _offer_page(resources, gateway, token, edit_token, note)
        gateway.wait_ready()
        # A full collection would go through all of Numba's objects, while measurements wait.
        gc.freeze()
        yield gateway, page_url


def _offer_page(
    resources: contextlib.ExitStack, gateway: "Gateway", token: str | None, edit_token: str | None, note: str
) -> str:
    from bms_prog.web.server import serve
    from bms_prog.web.tokens import kept_edit_token

    config, where = gateway.config, "that this gateway was given"
    if edit_token is None:
        try:
            edit_token, path = kept_edit_token(config.state)
            where = f"in {path}"
        except InputError as error:
            log.warning("The page cannot be unlocked for editing: %s", error)
    host, port = config.page_address() if config.http else _USUAL_PAGE
    try:
        page = resources.enter_context(serve(gateway.view, host, port, token, note, edit_token))
    except OSError as error:
        problem = f"cannot serve the page on {host}:{port} ({error.strerror})"
        if config.http:
            raise InputError(f"{problem}: choose another address with --http HOST:PORT, or --http off") from None
        log.warning("We %s, so it takes a free port. Choose one with --http HOST:PORT.", problem)
        page = resources.enter_context(serve(gateway.view, host, 0, token, note, edit_token))
    log.info("Page:   %s", page.url)
    # Only on a terminal: a log is kept, and read by more people than may edit.
    if page.edit_url and sys.stderr.isatty():
        log.info("Edit:   %s", page.edit_url)
        return page.edit_url
    if page.edit_url:
        log.info("Edit:   choose 'Unlock editing' on the page, and give the token %s", where)
    return page.url
