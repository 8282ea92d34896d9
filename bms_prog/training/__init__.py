"""Fits the shipped constants. Nothing live imports it."""
