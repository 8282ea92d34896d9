"""What the commands `bms-prog` and `bms-bridge` share. No flag has a default here, so that a file can supply it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from firmware_bridge.contract.records import InputError

if TYPE_CHECKING:
    from firmware_bridge.config.shared import Config

Command = TypeVar("Command", bound=Callable[..., Any])

HELP_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

# A flag for one of these replaces the file's value of both.
_ALTERNATIVES = {"eol_ah": "eol_fraction", "eol_fraction": "eol_ah"}


@contextlib.contextmanager
def errors_as_messages() -> Iterator[None]:
    """Bad input, or a refusal by the system, ends the command with its cause and status 1."""
    try:
        yield
    except BrokenPipeError:
        raise  # Click ends quietly when a reader such as `head` has had enough.
    except (InputError, OSError) as error:
        raise click.ClickException(str(error)) from error


def combined(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def broker_option(purpose: str) -> Callable[[Command], Command]:
    return click.option(
        "--broker", multiple=True, metavar="mqtt[s]://HOST:PORT", help=f"{purpose} Repeat it for a cluster's nodes."
    )


config_option = click.option(
    "--config", "config_file", type=click.Path(path_type=Path), metavar="FILE.toml", help="Settings; flags win over it."
)
baud_option = click.option("--baud", type=click.IntRange(1), help="Speed of the serial ports.  [default: 115200]")
access_options = combined(
    click.option("--username", metavar="NAME", help="For the broker. The password comes from $BMS_PROG_PASSWORD."),
    click.option("--password-file", metavar="FILE", help="Read the broker's password from here instead."),
    click.option("--ca-file", metavar="FILE", help="Trust this authority for mqtts://, not the system's."),
    click.option("--cert-file", metavar="FILE", help="Client certificate, as PEM."),
    click.option("--key-file", metavar="FILE", help="Its key, as unencrypted PEM."),
    click.option("--prefix", metavar="TOPIC", help="The start of every topic.  [default: bms]"),
)
source_options = combined(
    click.option("--serial", multiple=True, metavar="PORT", help="Read a serial port or pyserial URL; repeatable."),
    baud_option,
    click.option("--neware", multiple=True, metavar="HOST[:PORT]", help="Follow a Neware BTS; repeatable."),
    click.option("--watch", multiple=True, metavar="FOLDER", help="Follow the exports in a folder; repeatable."),
)


def configure(kind: "type[Config]", config_file: Path | None, flags: Mapping[str, Any]) -> "Config":
    """A bad flag is a wrong call. A bad file is an InputError that names the file."""
    from firmware_bridge.config.shared import build, read_file

    given = {key: value for key, value in flags.items() if value not in (None, ())}
    from_file = read_file(config_file) if config_file else {}
    for key in given.keys() & _ALTERNATIVES.keys():
        from_file.pop(_ALTERNATIVES[key], None)
    try:
        return build(kind, from_file | given)
    except InputError as error:
        problem = str(error)
    try:
        build(kind, from_file)
    except InputError as error:
        if str(error) == problem:
            raise InputError(f"{config_file}: {problem}") from None
    raise click.UsageError(problem)
