"""The calls in a packet capture: their SIP messages, and their RTP streams as sound."""
