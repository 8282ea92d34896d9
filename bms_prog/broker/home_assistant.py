"""Home Assistant's MQTT discovery: each cell is a device whose sensors read its retained estimate."""

import hashlib

import msgspec

from firmware_bridge.contract.topics import GATEWAYS, cell_topic

_DISCOVERY_PREFIX = "homeassistant"


def _number(name: str, expression: str, unit: str, decimals: int) -> dict[str, object]:
    return {
        "name": name,
        "value_template": "{{ " + expression + " }}",
        "unit_of_measurement": unit,
        "state_class": "measurement",
        "suggested_display_precision": decimals,
    }


# A template renders null as "None", which Home Assistant shows as unknown.
_SENSORS: dict[str, dict[str, object]] = {
    "rul": _number("Remaining life", "value_json.rul.median", "cycles", 0),
    "rul_p05": _number("Remaining life, 5th percentile", "value_json.rul.p05", "cycles", 0),
    "rul_p95": _number("Remaining life, 95th percentile", "value_json.rul.p95", "cycles", 0),
    "soh": _number("State of health", "none if value_json.soh is none else 100 * value_json.soh", "%", 1),
    "eol_date": {"name": "Expected end", "value_template": "{{ value_json.eol_date }}", "device_class": "timestamp"},
    "status": {"name": "Status", "value_template": "{{ value_json.status }}"},
}


def discovery_messages(prefix: str, gateway_id: str, rig: str, cell: str) -> list[tuple[str, bytes]]:
    """Topics and payloads to publish retained. An empty payload on the same topics removes the cell."""
    state_topic = cell_topic(prefix, rig, cell, "rul")
    # An id may hold only letters, digits, _ and -. It leaves out the gateway, so a cell can move to another.
    device_id = "bms_prog_" + hashlib.sha256(state_topic.encode()).hexdigest()[:16]
    config = {
        "device": {"identifiers": [device_id], "name": f"{rig} {cell}", "model": "Battery cell"},
        "origin": {"name": "bms-prog"},
        "state_topic": state_topic,
        "availability_topic": cell_topic(prefix, GATEWAYS, gateway_id, "status"),
        "qos": 1,
        "components": {
            key: {"platform": "sensor", "unique_id": f"{device_id}_{key}", **sensor} for key, sensor in _SENSORS.items()
        },
    }
    return [(f"{_DISCOVERY_PREFIX}/device/{device_id}/config", msgspec.json.encode(config))]
