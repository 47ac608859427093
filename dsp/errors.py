"""The one exception that ``dsp`` raises on purpose."""


class DataError(ValueError):
    """The arrays or parameters cannot give a result; the message says why."""
