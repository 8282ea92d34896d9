"""The embedded broker's port and thread."""

import asyncio
import contextlib
import logging
import secrets
import socket
import threading
import time

from bms_prog.broker.embedded.conversation import Conversation, Shared
from firmware_bridge.contract.records import InputError
from firmware_bridge.mqtt.settings import BrokerSettings

log = logging.getLogger(__name__)

USUAL_PORT = 1883
_HOST = "127.0.0.1"
_MAX_CLIENTS = 500
"""Well under the usual limit on open files, which the store and the page need too."""
_POLL_S = 0.05
_LAST_MAIL_S = 2.0


class EmbeddedBroker:
    def __init__(self, port: int | None) -> None:
        """With no port it takes the usual one or, saying so, any free one. Port 0 takes any."""
        self._listener = _listen(port)
        self._shared = Shared(gateway_name=secrets.token_hex(16))
        self.settings = BrokerSettings(f"mqtt://{_HOST}:{self._listener.getsockname()[1]}", self._shared.gateway_name)
        """For the gateway alone."""
        self._is_stopping = False
        self._start()

    @property
    def has_input(self) -> bool:
        """Whether it holds messages that the gateway has not acknowledged."""
        mailbox = self._shared.router.mailboxes.get(self._shared.gateway_name)
        return mailbox is not None and not mailbox.is_empty

    def revive(self) -> None:
        """Does nothing while it serves."""
        if not (self._thread.is_alive() or self._is_stopping):
            log.error("The embedded broker stopped serving, and starts again")
            self._shared = Shared(self._shared.gateway_name)
            self._start()

    def shut(self) -> None:
        """Take no more input. Subscribers are still served."""
        self._shared.router.is_shut = True

    def close(self) -> None:
        self._is_stopping = True
        self._thread.join()
        self._listener.close()

    def _start(self) -> None:
        self._thread = threading.Thread(target=self._run, name="embedded broker", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            asyncio.run(self._serve(self._shared))
        except Exception:
            log.exception("The embedded broker failed")

    async def _serve(self, shared: Shared) -> None:
        conversations: set[Conversation] = set()

        async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if len(conversations) >= _MAX_CLIENTS:
                writer.close()
                return
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            conversations.add(conversation := Conversation(shared, reader, writer))
            try:
                with contextlib.suppress(asyncio.CancelledError):
                    await conversation.run()
            finally:
                conversations.remove(conversation)

        with contextlib.closing(await asyncio.start_server(converse, sock=self._listener.dup())):
            while not self._is_stopping:
                await asyncio.sleep(_POLL_S)
        deadline, mailboxes = time.monotonic() + _LAST_MAIL_S, shared.router.mailboxes.values()
        while time.monotonic() < deadline and any(box.on_mail and not box.is_empty for box in mailboxes):
            await asyncio.sleep(_POLL_S)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        taken = f"port {port or USUAL_PORT} cannot be used ({error.strerror})"
    advice = f"If a broker runs there, use it with --broker mqtt://{_HOST}:{port or USUAL_PORT}"
    if port is not None:
        raise InputError(f"{taken}. {advice}; otherwise choose another --embedded-port")
    listener = socket.create_server((_HOST, 0))
    log.warning("The usual %s, so the embedded broker takes port %d. %s", taken, listener.getsockname()[1], advice)
    return listener
