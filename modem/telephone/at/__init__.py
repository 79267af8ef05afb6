"""Mobile modules, which take AT commands on a serial port."""
