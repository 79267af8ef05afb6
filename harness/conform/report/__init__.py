"""A run's report: a page, JSON, JUnit, and a capture of each SIP call."""
