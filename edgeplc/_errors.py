"""What a user can cause. Each message is one line that names the cause."""


class Error(Exception):
    """The base of all that edgeplc raises on purpose. By itself: the job failed (exit 1)."""


class InputError(Error, ValueError):
    """Bad usage, config or input (exit 2)."""
