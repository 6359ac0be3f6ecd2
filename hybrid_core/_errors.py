"""What the framework raises and warns with."""


class InputError(ValueError):
    """An argument cannot be used. The message says which, what was found and what to do."""


class HybridWarning(UserWarning):
    """The answer, or the installation, needs a second look."""


class ConvergenceWarning(HybridWarning):
    """A solve ended before its stopping rule was satisfied."""
