"""What `ecall decode` writes beside its lines: a sheet, a plot, and a page for each call."""
