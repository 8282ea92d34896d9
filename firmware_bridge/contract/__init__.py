"""What outside programs rely on: records, fields, topics and limits."""
