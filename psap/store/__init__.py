"""Calls on disk: the database, its writer, exports and the webhook outbox."""
