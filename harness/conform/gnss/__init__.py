"""Judges a GNSS receiver from its NMEA log, as type approval does (docs/conform.md)."""
