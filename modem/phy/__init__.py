"""Waveforms, sync detection and demodulation. Nothing here depends on the code tables."""
