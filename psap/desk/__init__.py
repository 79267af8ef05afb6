"""The operator's page, and the JSON API behind it (docs/psap.md)."""
