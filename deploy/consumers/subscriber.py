# Prints every estimate. Run it as: python subscriber.py HOST PORT
# For a broker with accounts, add the user's name, and put the password in $BMS_PROG_PASSWORD.
import json
import os
import sys

from paho.mqtt import subscribe


def show(_client, _userdata, message):
    if message.payload:  # empty when a cell is retired
        estimate = json.loads(message.payload)
        print(repr(estimate["cell"]), estimate["cycle"], estimate["status"], estimate["rul"], flush=True)


account = {"username": sys.argv[3], "password": os.environ["BMS_PROG_PASSWORD"]} if len(sys.argv) > 3 else None
subscribe.callback(show, "bms/+/+/rul", qos=1, hostname=sys.argv[1], port=int(sys.argv[2]), auth=account)
