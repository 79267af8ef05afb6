"""Sound cards, and the microphone and loudspeaker that people use."""
