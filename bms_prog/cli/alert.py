"""`bms-prog alert`."""

import socket
from pathlib import Path

import click

from firmware_bridge.config.options import config_option, configure
from firmware_bridge.contract.records import InputError

_TRIAL = "This is a trial. Verdicts, ends of life, stopped channels, faults and the like will arrive here."


@click.command("alert")
@config_option
def command(config_file: Path | None) -> None:
    """Send a trial alert to every URL that `notify` lists in the configuration."""
    from bms_prog.alerts.digest import Digest
    from bms_prog.alerts.recipients import recipients_of
    from bms_prog.gateway.config import Config

    config = configure(Config, config_file, {})
    recipients = recipients_of(config.notify)
    if not recipients:
        raise click.UsageError('give --config a file with a line such as notify = ["mailtos://..."]')
    trial = Digest(f"bms-prog {config.id or socket.gethostname()}: a trial alert", _TRIAL)
    failed = []
    for recipient in recipients:
        if recipient.send(trial):
            click.echo(f"Sent to {recipient.name}")
        else:
            failed.append(recipient.name)
    if failed:
        raise InputError(
            f"not delivered to {', '.join(failed)}. Check its host, port and password; "
            "`apprise -vv -b trial URL` shows the service's answer"
        )
