"""Makes the learned demodulator's weights: `python -m harness.training`."""
