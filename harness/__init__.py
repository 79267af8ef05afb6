"""The test bench and the `ecall` command. Only `harness.bench` and `harness.testing` are public."""

__all__: list[str] = []
