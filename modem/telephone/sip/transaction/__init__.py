"""Requests and their responses, repeated until they arrive and answered only once (RFC 3261 clause 17)."""
