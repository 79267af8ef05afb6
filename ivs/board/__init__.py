"""Builds what goes on the board: a Debian package, and a disk image with it (docs/board.md)."""
