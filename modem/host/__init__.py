"""The I/O that both services share: text files, configuration, table files and the AT port."""
