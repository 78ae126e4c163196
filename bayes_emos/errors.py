"""What the package raises and warns about."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A fit ended, but its optimiser or sampler gives reason to doubt it."""
