"""The configuration and flags that `bms-prog run` and `bms-bridge` share."""
