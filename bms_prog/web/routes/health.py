"""For whatever watches the gateway."""

from http import HTTPStatus

from bms_prog.gateway.view import GatewayView
from bms_prog.web import metrics
from bms_prog.web.exchange import Request, Response, Route, text
from firmware_bridge.contract.text import printable


def routes(view: GatewayView) -> list[Route]:
    def health(_: Request) -> Response:
        problems = view.status().problems
        return text("\n".join(map(printable, problems)), HTTPStatus.SERVICE_UNAVAILABLE) if problems else text("ok")

    return [
        Route("GET", "/healthz", health),
        Route("GET", "/metrics", lambda _: Response(metrics.encode(view), metrics.CONTENT_TYPE)),
    ]
