"""Stand-ins that behave on a broker and on disk as release 0.1.0 does."""

import contextlib
import json
import sqlite3

from firmware_bridge.mqtt.settings import BrokerSettings
from tests.support.mosquitto import Collector

ACCESS_LIST = """
user gateway
topic read bms/+/+/cycle
topic read bms/+/+/sample
topic read bms/+/+/get_curve
topic write bms/+/+/rul
topic write bms/+/+/event
topic write bms/+/+/curve
topic readwrite bms/_gateway/#
topic readwrite bms/_fleet/#
topic write homeassistant/#

user cycler
topic write bms/+/+/cycle
topic write bms/+/+/sample
topic write bms/+/+/event
topic write bms/_bridge/#
topic read bms/_gateway/+/status
topic deny bms/_fleet/#

user viewer
topic read bms/#
topic write bms/+/+/get_curve
topic read homeassistant/#
topic deny bms/_fleet/#
"""
_PEERS = ("bms/_fleet/+/+", "bms/_gateway/+/rigs", "bms/_gateway/+/status")
_INPUTS = ("cycle", "sample", "get_curve")
FILTERS = (*_PEERS, *(f"bms/+/+/{leaf}" for leaf in _INPUTS))
"""Of a gateway that serves every rig."""


def released_gateway(access, *rigs):
    """It has that release's subscriptions, claim and status, collects what it is sent, and gives no receipts."""
    inputs = [f"bms/{rig}/+/{leaf}" for rig in rigs or ["+"] for leaf in _INPUTS]
    gateway = Collector(BrokerSettings(**access), [*_PEERS, *inputs])
    claim = {"schema": 1, "store": "0" * 16, "all_rigs": not rigs, "rigs": rigs}
    gateway.publish("bms/_gateway/released/rigs", claim, retain=True)
    gateway.publish("bms/_gateway/released/status", "online", retain=True)
    return gateway


def would_reject(message):
    """Whether that release's gateway makes an event of a message that reaches it."""
    _, rig, _, leaf = message.topic.split("/")
    if rig == "_fleet" or leaf not in ("cycle", "sample"):
        return False
    body = json.loads(message.payload)
    needed = {"cycle", "capacity_ah"} if leaf == "cycle" else {"current_a"}
    return not all(needed <= item.keys() for item in (body if isinstance(body, list) and leaf == "sample" else [body]))


def write_released_spool(folder, messages, bookmarks):
    folder.mkdir()
    with contextlib.closing(sqlite3.connect(folder / "spool.sqlite")) as spool:
        spool.executescript("""
            PRAGMA journal_mode = WAL;
            CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload BLOB NOT NULL);
            CREATE TABLE bookmarks (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
            PRAGMA user_version = 1;
        """)
        spool.executemany("INSERT INTO outbox (topic, payload) VALUES (?, ?)", messages)
        spool.executemany("INSERT INTO bookmarks VALUES (?, ?)", bookmarks.items())
        spool.commit()
