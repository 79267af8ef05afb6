"""A function for each check. It reads one call's trace, and says what it found there."""
