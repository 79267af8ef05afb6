"""The telephone lines: answering calls, the two kinds of transfer, and the operators' orders."""
