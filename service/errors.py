"""Failures that the command line reports in one line instead of a traceback."""


class InputError(ValueError):
    """A file, option or setting is unusable. The message names the cause; the exit status is 2."""


class ServiceError(RuntimeError):
    """The input was fine but the job could not be done. The exit status is 1."""
