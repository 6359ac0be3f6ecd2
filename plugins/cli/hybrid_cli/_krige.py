"""The krige command."""


def krige() -> None:
    """Not written yet."""
    raise NotImplementedError
