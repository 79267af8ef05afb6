"""What both services need of their host: files, configuration, the GSM module on its serial port, and the log."""
