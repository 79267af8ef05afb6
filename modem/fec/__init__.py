"""Uplink coding: code tables, CRC, scrambler, turbo code and the decoding of accumulated redundancy versions."""
