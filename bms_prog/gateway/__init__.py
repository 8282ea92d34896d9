"""The running gateway: its configuration, and the loop that joins sources, store and broker."""
