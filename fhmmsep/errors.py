"""The one exception that stands for a user's mistake rather than ours."""


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the cause, then the way out."""
