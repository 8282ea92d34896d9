"""Turns measurements into estimates and events. It touches no file, socket, clock or thread."""

from bms_prog.engine.core import Engine
from bms_prog.engine.review import Review, review_history
from bms_prog.engine.settings import Settings
from bms_prog.engine.start_up import can_cache, is_compiled, warm_up

__all__ = ["Engine", "Review", "Settings", "can_cache", "is_compiled", "review_history", "warm_up"]
