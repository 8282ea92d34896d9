"""One reader for each kind of table: a row for each cycle, for each step, or for each sample."""
