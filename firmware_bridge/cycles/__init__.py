"""Finds the cycles in a stream of raw readings, without keeping the readings.

A reading passes `repeats` (was it seen before?), `spikes` (is its current credible?), `clock` (how long since the
last?), `meter` (how much charge moved, which way?) and `tracker` (has the discharge ended?), and `ledger` makes a
measurement of each discharge. `polarity` finds the current's sign.

All state is in msgspec structs that users' stores keep: give new fields defaults.
"""

from firmware_bridge.cycles.builder import CycleBuilder
from firmware_bridge.cycles.witnesses import Witness

__all__ = ["CycleBuilder", "Witness"]
