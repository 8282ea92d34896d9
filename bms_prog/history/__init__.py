"""What enters a test's record: repeats, late cycles, restarts and corrections."""
