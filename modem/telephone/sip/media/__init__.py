"""A call's sound: what is agreed (negotiation), how it travels (rtp_session), and its pace (stream)."""
