"""Field and simulated trials: plans, the two ends' logs, their joining, and the report (docs/trials.md)."""
