"""A table of text: where its header is, what its columns hold and how their values are written."""
