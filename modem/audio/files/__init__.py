"""Recordings: reading, replaying and writing them."""
