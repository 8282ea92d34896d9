"""Files in: cyclers' exports, which are read before they are kept, and the cell sheet."""

from http import HTTPStatus
from typing import Any, Literal

from msgspec import Struct

from bms_prog.gateway.view import GatewayView
from bms_prog.history.corrections import RemoveImport
from bms_prog.web import api
from bms_prog.web.exchange import Refusal, Request, Response, Route, json
from bms_prog.web.preview import Preview
from bms_prog.web.uploads import Uploads
from firmware_bridge.files import ReadOptions


class _Keeping(Struct, forbid_unknown_fields=True, rename={"kept_as": "as"}):
    kept_as: Literal["running", "history"]
    traits: dict[str, Any] = {}


def routes(view: GatewayView, uploads: Uploads) -> list[Route]:
    return [*_upload_routes(view, uploads), *_import_routes(view), *_sheet_routes(view, uploads)]


def _upload_routes(view: GatewayView, uploads: Uploads) -> list[Route]:
    def preview(key: str, options: ReadOptions) -> Preview:
        found = uploads.read(key, options)
        for cell in found.cells:
            cell.listed = {name: value for name, value in view.listed(cell.rig, cell.cell).items() if value is not None}
        return found

    def upload(request: Request) -> Response:
        key, rigs = uploads.receive(request), view.status().rigs
        return json(preview(key, ReadOptions(rig=rigs[0]) if rigs else ReadOptions()), HTTPStatus.CREATED)

    def keep(request: Request, key: str) -> Response:
        how = request.json(_Keeping)
        with uploads.taking(key) as (name, measurements):
            kept = view.keep(measurements, running=how.kept_as == "running", traits=how.traits, source=name)
        return json(api.import_fields(kept))

    def read(request: Request, key: str) -> Response:
        return json(preview(key, request.json(ReadOptions)))

    def discard(_: Request, key: str) -> Response:
        uploads.discard(key)
        return json({"message": "Discarded."})

    return [
        Route("POST", "/api/uploads", upload, is_slow=True),
        Route("POST", "/api/uploads/<word>/read", read, is_slow=True),
        Route("POST", "/api/uploads/<word>/keep", keep, is_slow=True),
        Route("DELETE", "/api/uploads/<word>", discard, is_slow=True),
    ]


def _import_routes(view: GatewayView) -> list[Route]:
    def change(import_id: int, undo: bool) -> Response:
        if all(row.id != import_id for row in view.imports()):
            raise Refusal(HTTPStatus.NOT_FOUND, "No such import. /api/imports lists them.")
        return json({"message": view.edit(RemoveImport(import_id=import_id, undo=undo))})

    return [
        Route("GET", "/api/imports", lambda _: json([*map(api.import_fields, view.imports())])),
        Route("POST", "/api/imports/<number>/remove", lambda _, number: change(int(number), False), is_slow=True),
        Route("POST", "/api/imports/<number>/restore", lambda _, number: change(int(number), True), is_slow=True),
    ]


def _sheet_routes(view: GatewayView, uploads: Uploads) -> list[Route]:
    def replace(request: Request) -> Response:
        with uploads.passing(request) as path:
            return json({"message": view.replace_sheet(path, path.name)})

    return [
        Route("GET", "/api/sheet", lambda _: json(api.sheet_fields(view.status().sheet, view.sheet()))),
        Route("PUT", "/api/sheet", replace, is_slow=True),
    ]
