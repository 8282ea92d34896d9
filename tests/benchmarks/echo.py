"""A bare paho echo, which stores and computes nothing: `python -m tests.benchmarks.echo URL PASSWORD_FILE`."""

import sys

from firmware_bridge.mqtt.settings import BrokerSettings, make_client


def main(url, password_file):
    settings = BrokerSettings(url, "gateway", password_file)
    client = make_client(settings, "echo")
    client.max_inflight_messages = 0
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = lambda _client, _data, message: client.publish(
        message.topic.removesuffix("cycle") + "rul", message.payload, qos=1, retain=True
    )
    client.connect(*settings.address)
    client.subscribe("bms/+/+/cycle", qos=1)
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
