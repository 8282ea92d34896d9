"""Proves the path through the broker: the gateway must hear what it says on its own topics.

A broker may grant a subscription and then deliver nothing, or acknowledge a message and drop it. The probe is the
gateway's claim, which any access list that suits a gateway lets it write and read.
"""

import time
from collections.abc import Callable

from bms_prog.broker.routes import INPUTS, Address, Routes
from firmware_bridge.contract.topics import GATEWAYS, cell_topic
from firmware_bridge.mqtt.client import Received
from firmware_bridge.mqtt.connection import Answer, Connection

_EVERY_S = 15.0
_PATIENCE_S = 5.0
_HOPELESS_S = 30.0
_LONGEST_TICK_S = 0.5
"""Time for which the loop was busy is not the broker's silence."""
_PROBE_NAME = "_probe"


class Probe:
    def __init__(self, routes: Routes, claim: Callable[[], bytes], has_account: bool) -> None:
        self.is_proven = False
        self.problem = ""
        self.splits_dots: bool | None = None
        """Whether the broker takes a dot in a topic for a slash, once that is known."""
        self._routes, self._claim = routes, claim
        self._dotted_topic = routes.own("probe/a.b")
        self._input_topic = cell_topic(routes.prefix, (*routes.rigs, _PROBE_NAME)[0], _PROBE_NAME, "sample")
        self._may_write_input = has_account
        self._awaited: set[str] = set()
        self._refusal = ""
        self._silence_s = self._next_at = self._last_tick = 0.0

    @property
    def is_hopeless(self) -> bool:
        return self._silence_s > _HOPELESS_S

    def start(self, connection: Connection) -> None:
        """On a new connection, after its subscriptions."""
        self.is_proven, self._silence_s, self._refusal = False, 0.0, ""
        self._awaited.clear()
        connection.subscribe(self._routes.own("probe/#"))
        connection.publish(self._dotted_topic, b"{}")
        # An account may be allowed its own topics and still no input. Only MQTT 5 says whether we may try that.
        if self._may_write_input and connection.is_v5:
            # Some brokers hang up on a refusal, so it is tried again only once it has been allowed.
            self._may_write_input = False
            self._awaited.add(self._input_topic)
            connection.publish(self._input_topic, b"[]", on_answer=self._input_answered)
        self.send(connection)

    def tick(self, connection: Connection, is_listening: bool) -> None:
        now = time.monotonic()
        passed_s, self._last_tick = min(now - self._last_tick, _LONGEST_TICK_S), now
        if self._awaited and is_listening:
            self._silence_s += passed_s
        if self._silence_s > _PATIENCE_S:
            self.is_proven, self.problem = False, self._explain()
        if now >= self._next_at:
            self.send(connection)

    def send(self, connection: Connection) -> None:
        self._next_at = time.monotonic() + _EVERY_S
        self._awaited.add(self._routes.own("rigs"))
        connection.publish(self._routes.own("rigs"), self._claim(), retain=True, on_answer=self._claim_answered)

    def note(self, message: Received, address: Address) -> None:
        if message.topic.replace(".", "/") == self._dotted_topic.replace(".", "/"):
            self.splits_dots = message.topic != self._dotted_topic
        if address == (GATEWAYS, self._routes.gateway_id, "rigs") and not message.is_retained:
            self._settle(self._routes.own("rigs"))
        elif address.leaf in INPUTS:
            self._settle(self._input_topic)
        # Our probe may be waiting behind a backlog. Under MQTT 5, a backlog that flows is proof enough.
        if address.leaf in INPUTS and message.connection.is_v5 and not self._refusal:
            self._settle(self._routes.own("rigs"))

    def _settle(self, topic: str) -> None:
        self._awaited.discard(topic)
        if not self._awaited:
            self.is_proven, self.problem, self._silence_s = True, "", 0.0

    def _claim_answered(self, answer: Answer) -> None:
        self._refusal = "" if answer.is_accepted else answer.reason
        if self._refusal:
            self.is_proven, self.problem = False, self._explain()

    def _input_answered(self, answer: Answer) -> None:
        self._may_write_input = answer.is_accepted
        if not answer.is_accepted:
            self._settle(self._input_topic)

    def _explain(self) -> str:
        claim_topic, everything = self._routes.own("rigs"), f"{self._routes.prefix}/#"
        if self._refusal:
            return f"The broker refuses our message on {claim_topic} ({self._refusal}): check its access list."
        return (
            f"The gateway cannot hear its own message on {min(self._awaited)}, so measurements may not reach it. "
            f"Either the broker has stalled, or its access list does not let us read and write {everything}."
        )
