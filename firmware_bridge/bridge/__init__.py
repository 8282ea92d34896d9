"""`bms-bridge`: sources write to a spool, which is forwarded to a broker."""
