"""Recordings, sound cards and the system's speech codecs."""
