"""The `bms-bridge` command."""

from pathlib import Path
from typing import Any

import click

from firmware_bridge.config.options import (
    HELP_SETTINGS,
    access_options,
    broker_option,
    config_option,
    configure,
    errors_as_messages,
    source_options,
)
from firmware_bridge.contract.text import log_to_stderr
from firmware_bridge.serial import ports


@click.group(
    invoke_without_command=True,
    no_args_is_help=True,
    subcommand_metavar="[ports]",
    context_settings=HELP_SETTINGS,
)
@broker_option("The broker that the gateway listens to.")
@source_options
@click.option("--rig", metavar="NAME", help="For sources that name none.  [default: the id]")
@click.option("--id", metavar="NAME", help="This bridge's name.  [default: the computer's name]")
@click.option("--spool", type=click.Path(path_type=Path), metavar="DIR", help="Where messages wait for their receipt.")
@click.option("--spool-limit-mb", type=click.IntRange(1), help="Reading waits at this size.  [default: 1000]")
@click.option(
    "--trust-broker", is_flag=True, default=None, help="With no gateway to give a receipt, take the broker's word."
)
@config_option
@access_options
@click.version_option(package_name="bms-prog")
@click.pass_context
def main(context: click.Context, /, config_file: Path | None, **flags: Any) -> None:
    """Forward serial ports, Neware cyclers and watched folders to an MQTT broker.

    Run it on the cycler's computer. Each measurement waits on disk until a gateway confirms that it is stored.
    """
    if context.invoked_subcommand is not None:
        return
    from firmware_bridge.bridge.config import BridgeConfig
    from firmware_bridge.bridge.service import run_bridge

    log_to_stderr()
    with errors_as_messages():
        config = configure(BridgeConfig, config_file, flags)
        broker = config.broker_settings()
        if broker is None:
            raise click.UsageError("give --broker, or `broker` in the configuration")
        if not (config.serial or config.neware or config.watch):
            raise click.UsageError("there is nothing to read: give --serial, --neware or --watch")
        faults = run_bridge(config, broker)
    if faults:
        raise click.ClickException("; ".join(faults))


main.add_command(ports.command)
