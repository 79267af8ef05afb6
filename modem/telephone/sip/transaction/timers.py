"""The values that RFC 3261's timers are made of (its table 4)."""

T1_S = 0.5
T2_S = 4.0
T4_S = 5.0
# Timers B, D, F, H and J, and RFC 6026's L and M.
TIMEOUT_S = 64 * T1_S
