"""The superres command."""


def superres() -> None:
    """Not written yet."""
    raise NotImplementedError
