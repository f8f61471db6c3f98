"""The Fay-Herriot family."""

__all__: list[str] = []
