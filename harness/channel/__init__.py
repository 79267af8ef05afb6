"""The simulated telephone line, and closed-loop calls over it."""
