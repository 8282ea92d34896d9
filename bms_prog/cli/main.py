"""The `bms-prog` command."""

from typing import Any

import click

from bms_prog.cli.common.lazy_group import LazyGroup
from firmware_bridge.config.options import HELP_SETTINGS, errors_as_messages

# Each one's module, and its line in the help, which is here so that listing them imports none.
COMMANDS = {
    "demo": ("bms_prog.cli.demo", "Watch a simulated rack age, with nothing to configure."),
    "run": ("bms_prog.cli.run", "Run the gateway."),
    "replay": ("bms_prog.cli.replay", "Forecast from files, or send them to a gateway."),
    "cycles": ("bms_prog.cli.cycles", "Show the cycles found in a file."),
    "compare": ("bms_prog.cli.compare", "Set groups of cells against each other and their spec."),
    "report": ("bms_prog.cli.report", "Write an HTML report of cells, verdicts and groups."),
    "evaluate": ("bms_prog.cli.evaluate", "Back-test the forecast on your finished cells."),
    "fit": ("bms_prog.cli.fit", "Fit a published model to whole histories."),
    "status": ("bms_prog.cli.status", "List the stored cells and their forecasts."),
    "cell": ("bms_prog.cli.cell", "Correct, restart or retire a stored cell."),
    "import": ("bms_prog.cli.import_", "Load past tests as fleet history."),
    "export": ("bms_prog.cli.export", "Write stored measurements as CSV."),
    "backup": ("bms_prog.cli.backup", "Copy the store, also while the gateway runs."),
    "alert": ("bms_prog.cli.alert", "Send a trial alert."),
    "ports": ("firmware_bridge.serial.ports", "List serial ports."),
    "simulate": ("bms_prog.cli.simulate", "Write simulated test data."),
    "papers": ("bms_prog.cli.papers", "Recompute the figures of the five papers."),
}


class _Program(LazyGroup):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        with errors_as_messages():
            return super().invoke(ctx)


@click.group(
    cls=_Program, modules={name: module for name, (module, _) in COMMANDS.items()}, context_settings=HELP_SETTINGS
)
@click.version_option(package_name="bms-prog")
def main() -> None:
    """Remaining useful life of battery cells under test, live from the cycler."""
