"""The answering point. It is used through `ecall psap` and its JSON API; nothing here is public."""

__all__: list[str] = []
