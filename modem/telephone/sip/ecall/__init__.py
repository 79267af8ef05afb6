"""What makes a SIP call an eCall (RFC 8147), and the telephone that call control sees."""
