"""The operator's page, and the JSON API behind it (docs/desk.md, docs/api.md)."""
