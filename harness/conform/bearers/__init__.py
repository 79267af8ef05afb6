"""The ways in which the tester reaches a unit: a pipe, SIP, or a module with a sound card."""
