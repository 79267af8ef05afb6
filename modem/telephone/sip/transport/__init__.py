"""How messages and packets get to a peer (RFC 3261 clause 18, RFC 3263). All of SIP's I/O is here."""
