"""Two gateways and a bridge on a three-node RabbitMQ cluster, one of whose nodes is killed under load.

Run it with `python -m tests.cluster`. It needs Debian's rabbitmq-server, and exits with 1 on any difference.
"""

import contextlib
import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click
from msgspec.structs import replace

from bms_prog.store.reading import snapshot
from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.bridge import BridgeProcess
from tests.support.gateway import GatewayProcess, fading
from tests.support.lossless_rig import LosslessRig
from tests.support.mosquitto import Collector
from tests.support.rabbitmq import PROGRAMS, Cluster
from tests.support.stored import read_measurements
from tests.support.waiting import wait_until

# RabbitMQ takes a dot for a slash, so the names have some.
RIGS = ("east", "west.2")
LIVES = (190, 200, 210, 205)
_PATIENCE_S = 600


def cell(rig, name, cycles, life):
    """Simulated: slow fade for 60% of its life, then fast. Each rig finishes the type that the other starts later."""
    cell_type = f"finished on {rig if cycles > life else other(rig)}"
    slow = fading(range(1, cycles + 1), name, fade_ah=0.1 / life, rig=rig, cell_type=cell_type, nominal_ah=2.0)
    bend = 0.6 * life
    return [replace(m, capacity_ah=m.capacity_ah - 0.3 * max(0, m.cycle - bend) / (life - bend)) for m in slow]


def other(rig):
    return RIGS[1 - RIGS.index(rig)]


def interleaved(cells):
    return [measurement for row in itertools.zip_longest(*cells) for measurement in row if measurement]


def stored(folder):
    return Counter(measurement for rig in RIGS for measurement in read_measurements(folder / rig))


def summaries(state):
    with snapshot(state) as store:
        return len(store.summary_types())


def run(folder, cluster, stack):
    east, west = (
        GatewayProcess(folder / rig, *cluster.flags(node), "--rig", rig, "--id", rig) for node, rig in enumerate(RIGS)
    )
    rig = stack.enter_context(LosslessRig(folder / "tty"))
    stack.enter_context(east)
    stack.enter_context(west)
    bridge = stack.enter_context(BridgeProcess(folder, *cluster.flags(0), "--serial", rig.port))
    finished = interleaved([cell(name, f"old_{life}_0.5C", life + 15, life) for name in RIGS for life in LIVES])
    rig.send(finished)
    wait_until(lambda: rig.acknowledged > len(finished) // 4 and stored(folder), _PATIENCE_S, "the load to flow")
    cluster.kill(0)
    click.echo(f"Killed the node of the bridge and of gateway east, {rig.acknowledged:,} measurements into the load")
    wait_until(lambda: all(summaries(folder / name) == 2 * len(LIVES) for name in RIGS), _PATIENCE_S, "the summaries")
    young = interleaved([cell(name, "new", 80, life=200) for name in RIGS])
    with Collector(BrokerSettings(cluster.urls[2], **cluster.access), ["bms/#"]) as viewer:
        rig.send(young)
        for name in RIGS:
            last = wait_until(lambda name=name: last_estimate(viewer, name), _PATIENCE_S, "the last estimates")
            assert (last["rul"]["basis"], last["rul"]["fleet_cells"]) == ("fleet", len(LIVES)), last["rul"]
            click.echo(f"Gateway {name} forecast from the {len(LIVES)} cells that {other(name)} finished")
    assert stored(folder) == Counter(finished + young), "the stores differ from what was sent"
    click.echo(f"{len(finished + young):,} measurements sent, each stored once")
    wait_until(lambda: east.log.count("is online") > 1 and bridge.log.count("connected to") > 1, what="the failover")
    assert "Traceback" not in east.log + west.log + bridge.log


def last_estimate(viewer, rig):
    return next((e for e in viewer.payloads("rul") if (e["rig"], e["cell"], e["cycle"]) == (rig, "new", 80)), None)


@click.command(help=__doc__)
def main():
    if not PROGRAMS.exists():
        sys.exit("RabbitMQ is not installed: apt-get install rabbitmq-server")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        click.echo("Starting three nodes")
        try:
            run(folder, stack.enter_context(Cluster(folder / "cluster")), stack)
        except BaseException:
            for log in folder.glob("*.log"):
                click.echo(f"--- {log.name}\n{log.read_text()[-3000:]}", err=True)
            raise


if __name__ == "__main__":
    main()
