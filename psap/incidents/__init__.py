"""The rules of calls and incidents, as plain functions of the journal's events. No SQL, HTTP or clock."""
