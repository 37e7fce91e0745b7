"""What is wrong with a signal, second by second. The pipelines publish it; nothing is public."""

__all__: list[str] = []
