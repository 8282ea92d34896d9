"""Kill a working gateway again and again, then compare all that it stored and published with an undisturbed run.

Run it with `python -m tests.soak`. It exits with 1 on any difference.
"""

import secrets
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import click

from tests.support.embedded_trial import EmbeddedTrial
from tests.support.stored import read_measurements
from tests.support.trial import Trial

KILLS_PER_RESTART = 10
TRIALS = {"mosquitto": (Trial, "restarts of mosquitto"), "embedded": (EmbeddedTrial, "kills of the bridge")}


def soak(trial, kills):
    """Gives how many kills there were at each kind of moment."""
    # The first start may compile, and it opens the session in which the broker keeps input for us.
    trial.gateway.start()
    trial.gateway.stop()
    began = time.monotonic()
    trial.gateway.start()
    start_s = time.monotonic() - began
    trial.gateway.stop()
    moments = {
        "at a random moment of work": trial.kill_while_working,
        "between commit and publish": trial.kill_after_commit,
        "at a random moment of the start": lambda: trial.kill_while_starting(1.2 * start_s),
    }
    chosen = trial.chance.choices(list(moments), weights=[3, 1, 1], k=kills)
    with click.progressbar(chosen, label="Killing", file=sys.stderr) as bar:
        for number, moment in enumerate(bar, 1):
            moments[moment]()
            if number % KILLS_PER_RESTART == 0:
                trial.restart_others()
            trial.publish(trial.chance.randrange(200))
    trial.gateway.start()
    return Counter(chosen)


@click.command(help=__doc__)
@click.option("--kills", type=click.IntRange(1), default=200, show_default=True, help="For each broker.")
@click.option("--seed", type=int, default=lambda: secrets.randbelow(10**6), help="Of the input and the moments.")
@click.option("--broker", "brokers", type=click.Choice(TRIALS), multiple=True, default=list(TRIALS), help="Only this.")
def main(kills, seed, brokers):
    for broker in brokers:
        kind, restarts = TRIALS[broker]
        click.echo(f"Broker {broker}, seed {seed}")
        with tempfile.TemporaryDirectory() as folder, kind(Path(folder), seed) as trial:
            for moment, count in soak(trial, kills).most_common():
                click.echo(f"{count} kills {moment}")
            click.echo(f"{kills // KILLS_PER_RESTART} {restarts}")
            trial.judge()
            stored = sum(1 for _ in read_measurements(trial.state))
        click.echo(f"{len(trial.sent):,} messages and lines sent; {stored:,} cycles stored, each once")
        click.echo("The measurements, estimates and events equal those of an undisturbed run.")


if __name__ == "__main__":
    main()
