"""The page's own files, and what it polls."""

from pathlib import Path

from bms_prog.gateway.view import GatewayView
from bms_prog.web.exchange import Response, Route, json
from bms_prog.web.feed import RackFeed

_STATIC = Path(__file__).parent.parent / "static"
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def routes(view: GatewayView, note: str) -> list[Route]:
    feed = RackFeed(view, note)
    return [
        Route("GET", "/page/rack", lambda request: json(feed.changes(since=request.parameter("since", "")))),
        Route("GET", "/page/tests", lambda _: json(feed.tests())),
        # Only a holder of the edit token gets this far, which is all that the page wants to know.
        Route("POST", "/page/unlock", lambda _: json({})),
        *(_file(path) for path in _STATIC.rglob("*") if path.suffix in _FILE_TYPES),
    ]


def _file(path: Path) -> Route:
    name = path.relative_to(_STATIC).as_posix()
    response = Response(path.read_bytes(), _FILE_TYPES[path.suffix])
    return Route("GET", "/" if name == "index.html" else f"/page/{name}", lambda _: response)
