"""Finds TETRA cells in IQ recordings. Only the broadcast synchronisation channel is decoded (docs/tetra.md)."""
