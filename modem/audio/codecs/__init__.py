"""The system's speech codecs."""
