"""Joins a caller to people: at the headset, in a browser, or on a telephone."""
