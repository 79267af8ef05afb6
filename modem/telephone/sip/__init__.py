"""Calls over SIP and RTP, and NG-eCall (RFC 8147). Each layer uses only those below it.

ecall/        the Telephone; MSDs, their acks, and locations
agent.py      hands each request to its call
session/      calls, dialogs and registration, with a file for each extension
media/        SDP, codecs, RTP, RTCP and SRTP
transaction/  repeats and timeouts
transport/    sockets, TLS and DNS. Only this, serving.py and checks.py do I/O or read a clock
message/      the syntax
"""
