"""Runs the IVS and the PSAP without hardware: on a virtual clock, or as real processes on virtual devices."""
