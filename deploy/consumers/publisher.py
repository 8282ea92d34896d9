# Sends one cycle again and again until a gateway has stored it. Run it as: python publisher.py HOST PORT
# For a broker with accounts, add the user's name, and put the password in $BMS_PROG_PASSWORD.
import json
import os
import sys
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

cycle = {"cycle": 212, "capacity_ah": 1.874, "receipt": {"to": "my-rig", "number": 212}}
stored = threading.Event()


def check(_client, _userdata, message):
    if cycle["receipt"]["number"] in json.loads(message.payload)["committed"]:
        stored.set()


client = Client(CallbackAPIVersion.VERSION2)
if len(sys.argv) > 3:
    client.username_pw_set(sys.argv[3], os.environ["BMS_PROG_PASSWORD"])
client.on_connect = lambda *_: client.subscribe("bms/_gateway/receipt/for/my-rig", qos=1)
client.on_message = check
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_start()
while not stored.is_set():
    client.publish("bms/oven2/C14/cycle", json.dumps(cycle), qos=1)
    stored.wait(5)
print("stored")
