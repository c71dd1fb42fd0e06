"""Decide what the next snapshot shows, and write it."""
