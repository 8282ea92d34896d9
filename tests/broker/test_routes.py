import pytest
from paho.mqtt.client import topic_matches_sub

from bms_prog.broker.routes import Routes


@pytest.mark.parametrize(
    ("rigs", "sent", "payload", "address"),
    [
        ((), "r/cell_0.5C/cycle", b"{}", ("r", "cell_0.5C", "cycle")),
        ((), "r/a.b%2Fc.d/sample", b"[1]", ("r", "a.b/c.d", "sample")),
        ((), "pc.lab/0.5C/cycle", b'{"cell": "0.5C"}', ("pc.lab", "0.5C", "cycle")),
        (("pc.lab",), "pc.lab/0.5C/cycle", b"junk", ("pc.lab", "0.5C", "cycle")),
        ((), "_gateway/other.1/status", b"online", ("_gateway", "other.1", "status")),
        ((), "_fleet/my.id/0.5C", b"{}", ("_fleet", "my.id", "0.5C")),
    ],
)
def test_names_are_made_whole_again_where_the_broker_splits_them_at_dots(rigs, sent, payload, address):
    routes, topic = Routes("lab.1", "my.id", rigs), f"lab.1/{sent}".replace(".", "/")
    assert any(topic_matches_sub(name.replace(".", "/"), topic) for name in routes.filters(splits_dots=True))
    assert routes.address(topic, payload) == address
