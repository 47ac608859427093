"""The simulator's refusal of a move that would damage real parts."""


class IllegalMoveError(AssertionError):
    """Not a ``HardwareError``: this is a fault in the caller, and no recovery should hide it."""
