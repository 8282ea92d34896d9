"""What every source shares: how it hands over records, and how it tells of an outage."""
