"""`bms-prog run` with no broker given."""

import pytest

from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.embedded_trial import EmbeddedTrial
from tests.support.gateway import GatewayProcess, Lab, fading
from tests.support.mosquitto import Collector
from tests.support.waiting import wait_until


@pytest.fixture
def trial(tmp_path):
    with EmbeddedTrial(tmp_path) as prepared:
        yield prepared


def test_restarts_and_kills_under_load_lose_nothing_that_was_acknowledged(trial):
    for end in (trial.gateway.stop, trial.gateway.kill, trial.gateway.stop):
        trial.gateway.start()
        answered = trial.cycler.answered
        trial.write_serial(30)
        trial.publish(600)
        wait_until(lambda answered=answered: trial.cycler.answered > answered + 50)
        end()
    trial.restart_others()
    trial.kill_after_commit()
    trial.gateway.start()
    assert "a crash can cost only" in trial.gateway.log
    trial.judge()


def test_a_late_subscriber_gets_every_estimate(tmp_path):
    lab = Lab(tmp_path / "state")
    lab.feed([measurement for cell in range(320) for measurement in fading([1], f"cell {cell}")])
    lab.close()
    with GatewayProcess(lab.state, "--embedded-port", 0) as gateway:
        broker = BrokerSettings(gateway.wait_for_log(r"Broker: (\S+)")[1])
        for _ in range(2):
            with Collector(broker, ["bms/+/+/rul"]) as subscriber:
                subscriber.publish("温度/1", "21.5")
                subscriber.wait_for("rul", 320)
    assert sum(message.retain for message in subscriber.messages) == 320
