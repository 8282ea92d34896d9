"""Takes a request to its route, past the checks that every route shares."""

import contextlib
import io
import logging
import threading
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from wsgiref.types import FileWrapper, StartResponse, WSGIEnvironment

from bms_prog.gateway.view import GatewayView
from bms_prog.web.access import Access
from bms_prog.web.exchange import Refusal, Request, Response, Route, text
from bms_prog.web.routes import cells, edits, files, groups, health, page
from bms_prog.web.uploads import Uploads
from firmware_bridge.contract.records import InputError

log = logging.getLogger(__name__)

SLOW_AT_ONCE = 3
"""Of edits, and as many of other slow requests: no viewer can keep an editor out."""

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Application:
    def __init__(self, view: GatewayView, access: Access, uploads: Uploads, note: str) -> None:
        self._access = access
        self._slow_turns = {is_edit: threading.Semaphore(SLOW_AT_ONCE) for is_edit in (False, True)}
        self.routes = [
            *page.routes(view, note),
            *health.routes(view),
            *cells.routes(view),
            *groups.routes(view, note),
            *edits.routes(view),
            *files.routes(view, uploads),
        ]

    def __call__(self, environment: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            response = self._answer(environment)
        except Refusal as refusal:
            response = refusal.response
        except InputError as error:
            response = text(str(error), HTTPStatus.BAD_REQUEST)
        except OSError as error:
            log.warning("A request failed: %s", error)
            response = text(f"The gateway could not do that: {error.strerror}.", HTTPStatus.INTERNAL_SERVER_ERROR)
        headers = {**_HEADERS, "Content-Type": response.content_type, "Content-Length": str(len(response.body))}
        start_response(f"{response.status.value} {response.status.phrase}", [*(headers | response.headers).items()])
        # Waitress sends a file as it is. Other bodies it copies, and large ones to the disk.
        as_file: FileWrapper = environment["wsgi.file_wrapper"]
        return [] if environment["REQUEST_METHOD"] == "HEAD" else as_file(io.BytesIO(response.body))

    def _answer(self, environment: WSGIEnvironment) -> Response:
        headers = {name[len("HTTP_") :]: value for name, value in environment.items() if name.startswith("HTTP_")}
        self._access.require_viewer(headers)
        # The target as sent, since PATH_INFO cannot tell a slash in a name from one between names.
        path, _, query = environment["REQUEST_URI"].partition("?")
        route, places = self._find(environment["REQUEST_METHOD"], path)
        if route.is_edit:
            self._access.require_editor(headers)
        request = Request(query, environment["wsgi.input"], int(environment.get("CONTENT_LENGTH") or 0))
        with self._slow_turn(route) if route.is_slow else contextlib.nullcontext():
            return route.answer(request, *places)

    def _find(self, method: str, path: str) -> tuple[Route, list[str]]:
        found = [(route, places) for route in self.routes if (places := route.places_in(path)) is not None]
        for route, places in found:
            if method in route.methods:
                return route, places
        if not found:
            raise Refusal(HTTPStatus.NOT_FOUND, "No such page. Try /, /api/cells, /metrics or /healthz.")
        allowed = ", ".join(method for route, _ in found for method in route.methods)
        raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"This route takes {allowed}.", {"Allow": allowed})

    @contextlib.contextmanager
    def _slow_turn(self, route: Route) -> Iterator[None]:
        turns = self._slow_turns[route.is_edit]
        if not turns.acquire(blocking=False):
            message = "The gateway is busy with other requests like this. Try again in a moment."
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, message, {"Retry-After": "2"})
        try:
            yield
        finally:
            turns.release()
