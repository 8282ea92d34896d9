"""Requests and replies on the one connection to a BTS.

The same socket would accept start, stop and reset. Every request passes through `Transport.request`, which sends
only READ_COMMANDS and builds its XML from elements, so that no value can smuggle in another command.
"""

import contextlib
import re
import socket
import threading
import time
from collections.abc import Sequence
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from firmware_bridge.contract.fields import quote
from firmware_bridge.contract.limits import MAX_REPLY_BYTES
from firmware_bridge.files.containers.encoding import legacy_encoding

READ_COMMANDS = frozenset({"connect", "getdevinfo", "inquire", "inquiredf", "download", "downloadStepLayer"})

# The greeting that every client sends. These are constants of the protocol: the BTS has no accounts.
_GREETING = {"username": "admin", "password": "neware", "type": "bfgs"}
_CONNECT_TIMEOUT_S = 5.0
_STOP_CHECK_S = 0.2
_END_OF_REPLY = b"#\r\n"
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")


class NewareError(Exception):
    """The BTS could not be reached, or its reply cannot be used."""


class Transport:
    """Connects when needed. Any failure closes the connection, so that a late reply cannot answer a later request."""

    def __init__(
        self, host: str, port: int, timeout_s: float, stop: threading.Event, encoding: str | None = None
    ) -> None:
        self._encoding = encoding
        self._address = (host, port)
        self._timeout_s = timeout_s
        self._stop = stop
        self._socket: socket.socket | None = None

    def request(self, command: str, body: Sequence[Element] = ()) -> Element:
        if command not in READ_COMMANDS:
            raise ValueError(f"{command!r} is not a read command")
        try:
            if self._socket is not None:
                # The BTS may have dropped an idle connection, and a read is safe to repeat.
                with contextlib.suppress(ConnectionError):
                    return self._exchange(self._socket, command, body)
            return self._exchange(self._connect(), command, body)
        except (OSError, NewareError) as error:
            self.close()
            raise NewareError(_explain(error)) from error

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _connect(self) -> socket.socket:
        self.close()
        self._socket = socket.create_connection(self._address, min(self._timeout_s, _CONNECT_TIMEOUT_S))
        self._exchange(self._socket, "connect", [element(tag, text) for tag, text in _GREETING.items()])
        return self._socket

    def _exchange(self, connection: socket.socket, command: str, body: Sequence[Element]) -> Element:
        envelope = Element("bts", version="1.0")
        SubElement(envelope, "cmd").text = command
        envelope.extend(body)
        connection.settimeout(_CONNECT_TIMEOUT_S)
        connection.sendall(b'<?xml version="1.0" encoding="UTF-8" ?>' + tostring(envelope) + b"\n\n#\r\n")
        return parse_reply(self._receive(connection, command), command, self._encoding)

    def _receive(self, connection: socket.socket, command: str) -> bytes:
        connection.settimeout(_STOP_CHECK_S)
        deadline = time.monotonic() + self._timeout_s
        reply = bytearray()
        while not reply.endswith(_END_OF_REPLY):
            if self._stop.is_set() or time.monotonic() > deadline:
                raise NewareError(f"no answer to {command} within {self._timeout_s:g} s")
            if len(reply) > MAX_REPLY_BYTES:
                raise NewareError(f"the answer to {command} is longer than the limit of {MAX_REPLY_BYTES:,} bytes")
            with contextlib.suppress(TimeoutError):
                if not (data := connection.recv(1 << 16)):
                    raise ConnectionError("the BTS closed the connection")
                reply += data
        return bytes(reply)


def element(tag: str, text: str | None = None, **attributes: object) -> Element:
    made = Element(tag, {name: str(value) for name, value in attributes.items()})
    made.text = text
    return made


def parse_reply(reply: bytes, command: str, encoding: str | None = None) -> Element:
    try:
        text = reply.decode("utf-8")
    except UnicodeDecodeError:
        # Windows answers in its own code page, whatever the declaration says.
        text = reply.decode(encoding or legacy_encoding(reply), "replace")
    # Taking only the root element leaves out any DOCTYPE, and with it entity expansion.
    document = text[text.find("<bts") : text.rfind("</bts>") + len("</bts>")]
    try:
        root = fromstring(_BARE_AMPERSAND.sub("&amp;", _NOT_XML.sub("", document)))
    except ParseError:
        raise NewareError(f"the answer to {command} is not the XML of a BTS: {quote(text)}") from None
    # Real replies spell it "donwload".
    answered = root.findtext("cmd", "").strip().replace("donwload", "download")
    if answered.lower() != f"{command}_resp".lower():
        raise NewareError(f"the BTS did not accept {command}: {quote(' '.join(''.join(root.itertext()).split()))}")
    return root


def _explain(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is BTS Client running, with its API activated under Help > Mode settings?"
    return str(error)
