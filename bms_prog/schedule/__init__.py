"""What kind of cycle this is, and whether its reading can be believed."""
