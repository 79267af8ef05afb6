"""What SIP says, and how it is written (RFC 3261 clauses 7, 20 and 25)."""
