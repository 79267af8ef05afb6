"""The in-vehicle service. It is used through `ecall ivs` or `python -m ivs`; nothing here is public."""

__all__: list[str] = []
