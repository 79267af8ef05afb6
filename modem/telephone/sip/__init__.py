"""Calls over SIP and RTP, and NG-eCall (RFC 8147). Only sockets.py and checks.py do I/O.

phone -> call -> dialog -> transactions -> message        agent hands each request to its call
  |        '---> stream -> playout, payloads, rtp         wire is all that they know of the network
  '--> ng -> multipart
"""
