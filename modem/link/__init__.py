"""The two modems and the passive receiver: samples in, samples and events out, with no I/O and no clock."""
