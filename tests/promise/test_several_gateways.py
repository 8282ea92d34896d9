"""Two gateway processes, divided by rig, that share only a deployed mosquitto."""

import contextlib

import pytest
from msgspec.structs import replace

from bms_prog.store.reading import snapshot
from tests.support.deployed import DeployedBroker
from tests.support.gateway import GatewayProcess, fading, send, undisturbed
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until


@pytest.fixture
def broker(tmp_path):
    with DeployedBroker(tmp_path / "broker") as running:
        yield running


def gateway_of(tmp_path, broker, name, *rigs):
    return GatewayProcess(tmp_path / name, *broker.flags(), "--id", name, *(f"--rig={rig}" for rig in rigs))


def cell(name, rig, cycles, life):
    """Slow fade for 60% of its life, then fast."""
    bend, traits = 0.6 * life, {"rig": rig, "cell_type": "bending", "nominal_ah": 2.0}
    slow = fading(range(1, cycles + 1), name, fade_ah=0.1 / life, **traits)
    return [replace(m, capacity_ah=m.capacity_ah - 0.3 * max(0, m.cycle - bend) / (life - bend)) for m in slow]


def summaries(state):
    with snapshot(state) as store:
        return len(store.summary_types())


def test_one_rigs_finished_cells_improve_anothers_forecasts(tmp_path, broker):
    finished = [m for life in (190, 200, 210, 205) for m in cell(f"old{life}", "east", life + 15, life)]
    young = cell("new", "west", 80, life=200)
    with contextlib.ExitStack() as stack:
        viewer = stack.enter_context(broker.client_of("viewer", "bms/west/+/rul"))
        cycler = stack.enter_context(broker.client_of("cycler"))
        with gateway_of(tmp_path, broker, "east", "east") as east:
            send(cycler, finished)
            wait_until(lambda: summaries(tmp_path / "east") == 4)
            assert east.stop() == 0
        stack.enter_context(gateway_of(tmp_path, broker, "west", "west"))
        wait_until(lambda: summaries(tmp_path / "west") == 4)
        send(cycler, young)
        taught = viewer.wait_for("rul", len(young))[-1]["rul"]
    alone = undisturbed(young)[-1]["rul"]
    assert (taught["basis"], taught["fleet_cells"]) == ("fleet", 4)
    assert taught["p05"] < 120 < taught["p95"]
    assert abs(taught["median"] - 120) < abs(alone["median"] - 120) / 2
    assert {m.rig for m in read_measurements(tmp_path / "west")} == {"west"}


def test_each_stores_only_its_rigs_and_a_shared_claim_is_reported_by_both(tmp_path, broker):
    with (
        gateway_of(tmp_path, broker, "east", "a", "both") as east,
        gateway_of(tmp_path, broker, "west", "b", "both") as west,
        broker.client_of("viewer", "bms/+/+/rul") as viewer,
        broker.client_of("cycler") as cycler,
    ):
        for gateway in (east, west):
            gateway.wait_for_log("both claim rig both")
        send(cycler, fading([1], rig="a") + fading([1], rig="b"))
        viewer.wait_for("rul", 2)
    assert [[m.rig for m in read_measurements(tmp_path / name)] for name in ("east", "west")] == [["a"], ["b"]]
