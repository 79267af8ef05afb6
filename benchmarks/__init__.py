"""Measurements behind docs/performance.md. `python -m benchmarks [NAME...]` prints them as Markdown tables."""
