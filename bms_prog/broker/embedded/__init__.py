"""A broker for those who have none: MQTT 3.1.1 and 5 on one loopback port, on a thread of the gateway's process.

It keeps nothing on disk, and need not: it acknowledges a measurement to its sender only once the gateway has committed
it. No broker on PyPI can hold an acknowledgement back like that, which is why this one is our own.
"""
