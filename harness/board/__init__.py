"""Boots the board's image in an emulator, and has it place a call."""
