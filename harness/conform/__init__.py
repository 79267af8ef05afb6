"""Tests another maker's IVS or PSAP, and judges it only by what comes over the line (docs/conform.md).

A script plays the other end over a bearer, and each call leaves a trace.
Judges read traces, so they read recordings too.
"""
