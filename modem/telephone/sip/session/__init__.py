"""Dialogs, calls and registration (RFC 3261 clauses 8 to 15), with a file for each extension."""
