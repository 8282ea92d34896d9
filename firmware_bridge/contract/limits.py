"""The stated limits on input. Each is far above real use, and input beyond one is refused at once."""

MAX_MESSAGE_BYTES = 1 << 20
MAX_NESTING = 32
MAX_LINE_BYTES = 1 << 16
MAX_NAME_CHARS = 200
MAX_CYCLE = 10_000_000
MAX_CELLS = 100_000
MAX_UNPACKED_BYTES = 4 << 30
MAX_REPLY_BYTES = 8 << 20
"""One reply of a Neware BTS. A test with more steps than fit is read in pages instead."""

MAX_CAPACITY_AH = 1e7
"""High enough that mAh sent as Ah reaches the screening, which recognises the mistake."""
MAX_TIMESTAMP = 32_503_680_000.0
"""The year 3000."""
MAX_CURVE_POINTS = 101
"""A longer discharge curve is thinned to this."""
