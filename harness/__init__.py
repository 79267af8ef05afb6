"""The test bench and the `ecall` command; nothing here is public."""

__all__: list[str] = []
