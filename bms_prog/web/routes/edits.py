"""Corrections to one test or to many, as `bms-prog cell` makes them. The gateway raises an event for each."""

from collections.abc import Callable
from http import HTTPStatus
from typing import Any

import msgspec

from bms_prog.gateway.view import GatewayView
from bms_prog.history import corrections
from bms_prog.history.corrections import Correction
from bms_prog.web.exchange import Refusal, Request, Response, Route, json
from bms_prog.web.routes.cells import named, unknown_cell
from firmware_bridge.contract.records import STICKING, InputError

Fields = dict[str, Any]

_ACTIONS: dict[str, tuple[type[Correction], Fields]] = {
    "set": (corrections.SetTraits, {}),
    "new-test": (corrections.NewTest, {}),
    "continue": (corrections.Continue, {}),
    "dismiss": (corrections.Dismiss, {}),
    "exclude": (corrections.Exclude, {}),
    "retire": (corrections.Retire, {}),
    "remove": (corrections.Remove, {"undo": False}),
    "restore": (corrections.Remove, {"undo": True}),
}
"""By the last part of the route: the correction, and those of its fields that the route settles."""
_ADDRESS = {"rig", "cell", "test_id", "traits"}
"""Fields that a request does not give under these names."""


def routes(view: GatewayView) -> list[Route]:
    def act(action: str, fields: Fields, test_ids: list[int]) -> Response:
        correct = _correction(action, fields)
        if not set(test_ids) <= {row.test_id for row in view.tests()}:
            raise unknown_cell()
        return json({"message": view.edit(*map(correct, dict.fromkeys(test_ids)))})

    def on_cell(request: Request, rig: str, cell: str, action: str) -> Response:
        return act(action, request.json(Fields), [named(view.tests(), rig, cell).test_id])

    def on_test(request: Request, test_id: str, action: str) -> Response:
        return act(action, request.json(Fields), [int(test_id)])

    def on_tests(request: Request, action: str) -> Response:
        fields = request.json(Fields)
        test_ids = fields.pop("tests", None)
        if not (test_ids and isinstance(test_ids, list) and all(type(test_id) is int for test_id in test_ids)):
            raise InputError('say which tests, by their test_id, as in {"tests": [3, 4]}')
        return act(action, fields, test_ids)

    return [
        Route("POST", "/api/cells/<rig>/<cell>/<word>", on_cell, is_slow=True),
        Route("POST", "/api/tests/<number>/<word>", on_test, is_slow=True),
        Route("POST", "/api/tests/<word>", on_tests, is_slow=True),
    ]


def _correction(action: str, fields: Fields) -> Callable[[int], Correction]:
    """Gives the correction for a test's id."""
    if action not in _ACTIONS:
        raise Refusal(HTTPStatus.NOT_FOUND, f"No such action. There are: {', '.join(_ACTIONS)}.")
    kind, settled = _ACTIONS[action]
    traits = STICKING if kind is corrections.SetTraits else ()
    allowed = [*traits, *(name for name in kind.__struct_fields__ if name not in _ADDRESS | settled.keys())]
    if unknown := fields.keys() - set(allowed):
        raise InputError(f"{action} takes {', '.join(allowed) or 'no fields'}, not {min(unknown)[:40]!r}")
    if traits:
        if not any(value is not False and value != [] for value in fields.values()):
            raise InputError("nothing was given to set")
        settled = {"traits": {name: fields.pop(name) for name in traits if name in fields}}
    try:
        correction = msgspec.convert(fields | settled, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"the request is not what {action} takes: {error}") from None
    return lambda test_id: msgspec.structs.replace(correction, test_id=test_id)
