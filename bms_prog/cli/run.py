"""`bms-prog run`."""

import logging
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bms_prog.cli.common.gateway_options import forecast_options, state_flag
from bms_prog.cli.common.serving import StopSignals, http_option, serving
from firmware_bridge.config.options import access_options, broker_option, config_option, configure, source_options
from firmware_bridge.contract.topics import DEFAULT_PREFIX

if TYPE_CHECKING:
    from bms_prog.gateway.service import Gateway

log = logging.getLogger(__name__)

_CHECK_S = 0.2
_FIRST_CONNECTION_S = 2.0


@click.command("run")
@config_option
@state_flag
@broker_option("Left out, a broker is started on this machine.")
@click.option("--embedded-port", type=click.IntRange(0, 65535), metavar="PORT", help="Its port.  [default: 1883]")
@access_options
@source_options
@click.option("--rig", multiple=True, metavar="NAME", help="Serve only this rig's topics; repeatable.")
@click.option("--id", metavar="NAME", help="This gateway's name on the broker.  [default: kept in the store]")
@http_option
@click.option("--token-file", metavar="FILE", help="The page's token, instead of $BMS_PROG_TOKEN.")
@click.option("--edit-token-file", metavar="FILE", help="The token for editing, instead of $BMS_PROG_EDIT_TOKEN.")
@click.option("--home-assistant/--no-home-assistant", default=None, help="Announce cells to Home Assistant.")
@forecast_options
def command(config_file: Path | None, **flags: Any) -> None:
    """Run the gateway: cycles in over MQTT, serial, Neware BTS or files; remaining life out."""
    from bms_prog.gateway import systemd
    from bms_prog.gateway.config import Config

    config = configure(Config, config_file, flags)
    stop = StopSignals()
    with serving(config) as (gateway, _):
        stop.be_orderly()
        log.info("Store:  %s", config.state)
        if config.broker is None:
            log.info("Try it: %s", _example(gateway))
        # Ports and folders are served without a broker too, so its absence does not hold up the start.
        gateway.wait_online(_FIRST_CONNECTION_S)
        systemd.notify("READY=1")
        while not stop.is_asked:
            gateway.check()
            if not gateway.is_stalled:
                systemd.notify("WATCHDOG=1")
            time.sleep(_CHECK_S)
        systemd.notify("STOPPING=1")
    log.info("Stopped")


def _example(gateway: "Gateway") -> str:
    config = gateway.config
    arguments = ["--broker", gateway.broker_url, *(["--rig", config.rigs[0]] if config.rigs else [])]
    if config.prefix != DEFAULT_PREFIX:
        arguments += ["--prefix", config.prefix]
    return f"bms-prog replay FILE {shlex.join(arguments)}"
