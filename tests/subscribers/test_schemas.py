"""Every message of a real gateway must fit the channel and schema that docs/asyncapi.yaml gives for its topic."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from bms_prog.simulation.rack import simulate_rack
from tests.support.command import cli
from tests.support.gateway import fading, online, send
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

DOCS = Path(__file__).resolve().parents[2] / "docs"
API = yaml.safe_load((DOCS / "asyncapi.yaml").read_text())
READINGS = [{"time_s": 0, "current_a": 1.0, "voltage_v": 4.1, "receipt": {"to": "rig", "number": 1}}]


def channel_of(topic):
    """Of the addresses that fit, the one with the fewest parameters."""
    fitting = [
        (len(channel["parameters"]) - channel["address"].count("/_"), name)
        for name, channel in API["channels"].items()
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", channel["address"]), topic)
    ]
    assert fitting, f"{topic} is not documented"
    return min(fitting)[1]


def closed(schema):
    """Subscribers must allow for new keys, but none of ours may go undocumented."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return {"additionalProperties": False, **inner} if "properties" in schema else inner


def validator(channel):
    (message,) = API["channels"][channel]["messages"].values()
    schema = message["payload"]
    if "$ref" in schema:
        schema = json.loads((DOCS / schema["$ref"]).read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(closed(schema)), bytes.decode if "contentType" in message else json.loads


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    """What a subscriber sees live, and what one that comes afterwards is given, by channel."""
    folder = tmp_path_factory.mktemp("traffic")
    with Mosquitto(folder / "broker") as broker, broker.client("bms/#") as live:
        with online(folder / "state", broker, thresholds=(0.9, 0.7), warn_cycles=30.0), broker.client() as cycler:
            send(cycler, [*simulate_rack(3), *fading([0, 1, 9], cell="a/+#"), *fading([0], cell="empty", start_ah=0)])
            cycler.publish("bms/local/raw/sample", READINGS)
            cycler.publish(f"bms/local/{'x' * 300}/cycle", {"cycle": 1, "capacity_mah": 2000})
            send(cycler, fading(range(1, 30)))
            for cell in ("A", "nobody"):
                cycler.publish(f"bms/local/{cell}/get_curve", "please")
            live.wait_for("curve", 2)
            cli("cell", "retire", "empty", "--state", folder / "state")
            wait_until(lambda: any(not message.payload for message in live.messages))
        wait_until(lambda: any(message.payload == b"offline" for message in live.messages))
        with broker.client("bms/#") as late:
            late.publish("bms/local/A/get_curve", "the end")
            wait_until(lambda: any(not message.retain for message in late.messages))
    return live.messages, {channel_of(message.topic) for message in late.messages if message.retain}


@pytest.mark.parametrize("channel", API["channels"])
def test_real_messages_fit_their_schema(traffic, channel):
    checker, decode = validator(channel)
    messages = [message for message in traffic[0] if channel_of(message.topic) == channel and message.payload]
    assert messages
    for message in messages:
        payload = decode(message.payload)
        if channel == "cycle":
            payload = {key: value for key, value in payload.items() if key not in ("rig", "cell")}
        checker.validate(payload)
        assert message.qos == 1


def test_exactly_the_documented_channels_are_retained(traffic):
    operations = API["operations"].values()
    retained = {each["channel"]["$ref"].rpartition("/")[2] for each in operations if each["bindings"]["mqtt"]["retain"]}
    assert traffic[1] == retained


def test_the_traffic_covers_every_status_and_the_manual_names_its_events(traffic):
    payloads = {name: [] for name in API["channels"]}
    for message in traffic[0]:
        payloads[channel_of(message.topic)].append(message.payload)
    assert {json.loads(each)["status"] for each in payloads["rul"] if each} == {"warming_up", "ok", "end_of_life"}
    manual = (DOCS / "messages.md").read_text()
    kinds = {json.loads(each)["kind"] for each in payloads["event"]}
    assert {"outlier", "end_of_life", "warning"} <= kinds
    assert [kind for kind in kinds if f"`{kind}`" not in manual] == []


def test_the_manuals_examples_fit_the_schemas():
    cycle, estimate, event = re.findall(r"```json\n(.*?)```", (DOCS / "messages.md").read_text(), re.DOTALL)
    for channel, example in (("cycle", cycle), ("rul", estimate), ("event", event)):
        validator(channel)[0].validate(json.loads(example))


@pytest.mark.parametrize(
    ("channel", "payload"),
    [("cycle", {"cycle": 1}), ("cycle", {"cycle": -1, "capacity_ah": 1}), ("sample", [{"current_a": 1}]), ("rul", {})],
)
def test_the_schemas_refuse_what_is_wrong(channel, payload):
    assert not validator(channel)[0].is_valid(payload)
