"""`bms-prog replay`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from bms_prog.cli.common.cell_table import listed, print_cells
from bms_prog.cli.common.file_input import Remarks, file_arguments, read_files
from bms_prog.cli.common.gateway_options import forecast_options, read_cell_sheet, say_if_compiling
from bms_prog.cli.common.numbers import Number
from bms_prog.cli.common.progress import note
from bms_prog.results import Event
from firmware_bridge.config.options import access_options, baud_option, broker_option, config_option, configure
from firmware_bridge.contract.records import Measurement, Notice
from firmware_bridge.files import ReadOptions
from firmware_bridge.files.options import read_options

if TYPE_CHECKING:
    from bms_prog.gateway.config import Config

_USUAL_RATE = 100.0


@click.command("replay")
@file_arguments
@click.option("--format", "output_format", type=click.Choice(["table", "jsonl"]), help="jsonl: every estimate.")
@click.option("--events", "all_events", is_flag=True, help="List every event, not just the first trouble of a kind.")
@config_option
@forecast_options
@read_options
@broker_option("Send the cycles to this broker instead.")
@access_options
@click.option("--serial", "port", metavar="PORT", help="Write the cycles to this serial port instead.")
@baud_option
@click.option("--rate", type=Number(0), help="Cycles sent per second; 0 for no limit.  [default: 100]")
def command(
    files: tuple[Path, ...],
    rig: str | None,
    output_format: str | None,
    all_events: bool,
    config_file: Path | None,
    read_options: ReadOptions,
    port: str | None,
    rate: float | None,
    **flags: Any,
) -> None:
    """Forecast from files as the gateway would, storing nothing. Or send them to one, to try a set-up."""
    from bms_prog.gateway.config import Config
    from bms_prog.history.describing import described
    from bms_prog.store.traits import traits_of

    destinations = bool(flags["broker"]) + (port is not None)
    if destinations + (output_format is not None) > 1:
        raise click.UsageError("give only one of --format, --broker and --serial")
    if rate is not None and not destinations:
        raise click.UsageError("--rate is for sending, with --broker or --serial")
    config = configure(Config, config_file, flags)
    sheet = read_cell_sheet(config.cells)
    items, remarks = read_files(files, read_options, rig), Remarks(all_events)
    if destinations:
        _send(
            described(remarks.measurements(items), sheet, traits_of(config)),
            config,
            port,
            _USUAL_RATE if rate is None else rate,
        )
    else:
        _forecast(items, config, remarks, as_lines=output_format == "jsonl")
    remarks.finish("--events lists them all.")
    if remarks.counts["restart"] and config.on_restart == "hold":
        note("To use a restarted counter's cycles here, add --on-restart new-test or --on-restart continue.")


def _forecast(items: Iterable[Measurement | Notice], config: "Config", remarks: Remarks, as_lines: bool) -> None:
    from bms_prog.gateway.replay import Replay

    replay, encode, write = Replay(config), msgspec.json.Encoder().encode, sys.stdout.buffer.write
    say_if_compiling()
    for result in replay.run(items):
        if isinstance(result, Event):
            remarks.add(result)
        elif as_lines:
            write(encode(result) + b"\n")
    sys.stdout.buffer.flush()
    if not as_lines:
        cells = [listed(*outcome, replay.spellings, is_silent=False) for outcome in replay.outcome()]
        print_cells("Forecast after each cell's last cycle", cells, "Lives are in cycles.")


def _send(measurements: Iterable[Measurement], config: "Config", port: str | None, rate: float) -> None:
    from bms_prog.broker import senders
    from firmware_bridge.serial.settings import SerialSettings

    measurements = senders.paced(measurements, rate)
    if port is not None:
        note(f"Sent {senders.send_to_port(measurements, SerialSettings(port, config.baud)):,} cycles to {port}")
    elif broker := config.broker_settings():
        note(f"Sent {senders.send_to_broker(measurements, broker, config.prefix):,} cycles to {broker.url}")
