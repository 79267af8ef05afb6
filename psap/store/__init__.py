"""The journal on disk, and its index. No SQL leaves this package."""
