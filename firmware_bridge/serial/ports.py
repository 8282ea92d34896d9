"""The `ports` command of both `bms-prog` and `bms-bridge`."""

from pathlib import Path

import click

from firmware_bridge.contract.text import printable


@click.command("ports")
def command() -> None:
    """List serial ports, without opening any.

    Prefer a lasting name where one is shown: it stays the same when the device is plugged in again.
    """
    from serial.tools.list_ports import comports

    lasting_names = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    rows = [
        (
            port.device,
            "" if port.vid is None else f"{port.vid:04X}:{port.pid:04X}",
            printable(port.description),
            lasting_names.get(port.device, ""),
        )
        for port in sorted(comports())
    ]
    if not rows:
        click.echo("No serial ports found. Check the cable, and the driver of the USB adapter.", err=True)
        return
    rows.insert(0, ("Port", "USB id", "Description", "Lasting name"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())
