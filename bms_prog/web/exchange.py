"""A request, a response, and the route that leads from one to the other."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from http import HTTPStatus
from typing import BinaryIO, TypeVar
from urllib.parse import parse_qs, unquote

import msgspec

from firmware_bridge.contract.limits import MAX_MESSAGE_BYTES
from firmware_bridge.contract.records import InputError
from firmware_bridge.contract.text import encodable

Shape = TypeVar("Shape")

_PLACES = {
    # A name may end in a bare ";", without which a browser would resolve the names "." and ".." as paths.
    "<rig>": r"([^/]+?);?",
    "<cell>": r"([^/]+?);?",
    "<number>": r"([0-9]{1,18})",
    "<word>": r"([a-z][\w-]*)",
}


@dataclass(frozen=True)
class Response:
    body: bytes
    content_type: str
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = field(default_factory=dict)


def text(message: str, status: HTTPStatus = HTTPStatus.OK, headers: dict[str, str] | None = None) -> Response:
    return Response(f"{encodable(message)}\n".encode(), "text/plain; charset=utf-8", status, headers or {})


def json(value: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    """Bytes are taken for JSON already."""
    return Response(value if isinstance(value, bytes) else msgspec.json.encode(value), "application/json", status)


def as_download(file_name: str) -> dict[str, str]:
    plain = re.sub(r"[^\w.-]+", "_", file_name, flags=re.ASCII)
    return {"Content-Disposition": f'attachment; filename="{plain}"'}


class Refusal(Exception):
    """Ends a request with a status other than the 400 of an InputError."""

    def __init__(self, status: HTTPStatus, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.response = text(message, status, headers)


@dataclass(frozen=True)
class Request:
    query: str
    body: BinaryIO
    length: int

    def parameters(self, name: str) -> list[str]:
        return parse_qs(self.query).get(name, [])

    def parameter(self, name: str, default: str | None = None) -> str:
        """Required, unless it has a default."""
        if given := self.parameters(name):
            return given[0]
        if default is None:
            raise InputError(f"the address needs ?{name}=...")
        return default

    def json(self, shape: type[Shape]) -> Shape:
        """No body stands for an empty object."""
        if self.length > MAX_MESSAGE_BYTES:
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"JSON may be {MAX_MESSAGE_BYTES >> 20} MB at most.")
        try:
            return msgspec.json.decode(self.body.read(self.length) or b"{}", type=shape)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            raise InputError(f"the request is not what this route takes: {error}") from None


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    answer: Callable[..., Response]
    """Takes the request, and what stood in each of the path's places."""
    is_slow: bool = False
    """It may take seconds, so only a few such are served at once."""

    @property
    def is_edit(self) -> bool:
        return self.method != "GET"

    @property
    def methods(self) -> tuple[str, ...]:
        return (self.method,) if self.is_edit else ("GET", "HEAD")

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(re.sub(r"<\w+>", lambda place: _PLACES[place[0]], re.escape(self.path)))

    def places_in(self, path: str) -> list[str] | None:
        match = self._pattern.fullmatch(path)
        return None if match is None else [unquote(place) for place in match.groups()]
