"""The test bench and the `ecall` command; only `harness.testing` is public."""

__all__: list[str] = []
