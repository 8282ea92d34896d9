from firmware_bridge.neware.client import NewareClient
from firmware_bridge.neware.follower import Follower
from firmware_bridge.neware.names import CellNames
from tests.support.devices import MemorySink
from tests.support.neware import DirectTransport, FakeBts


class Following:
    """A follower that is polled by hand, with no socket between it and the fake."""

    def __init__(self, test, history_rows=0, **quirks):
        self.bts = FakeBts({"21-1-1": [test]}, **quirks)
        self.bts.server_close()
        self.client, self.sink = NewareClient(DirectTransport(self.bts)), MemorySink()
        self.history_rows, self.saved = history_rows, None
        (self.channel,) = self.client.channels()
        self.restart()

    def restart(self):
        names = CellNames(self.sink, "rack")
        self.follower = Follower(self.client, self.channel, names, self.history_rows, self.saved, self.store)

    def store(self, records, saved):
        self.sink.records += records
        self.saved = saved

    def poll(self):
        while self.follower.advance(self.client.current_tests([self.channel])[self.channel]):
            pass
        return [(m.cycle, round(m.capacity_ah, 6)) for m in self.sink.measurements]
