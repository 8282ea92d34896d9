"""Finds the cycles in a stream of raw readings, without keeping the readings.

A reading passes `repeats` (was it seen before?), `spikes` (is its current credible?), `clock` (how long since the
last?), `meter` (how much charge moved, which way?) and `tracker` (has the discharge ended?). `polarity` finds the
current's sign. `discharge`, `charge` and `signals` keep a cycle's sums, `witnesses` checks them against each other,
`gaps` asks what the log may lack, and `series` makes a numbered measurement of them.

All state is in msgspec structs that users' stores keep: give new fields defaults, and change no default.
"""

from firmware_bridge.cycles.builder import CycleBuilder
from firmware_bridge.cycles.step import Step
from firmware_bridge.cycles.witnesses import Witness

__all__ = ["CycleBuilder", "Step", "Witness"]
