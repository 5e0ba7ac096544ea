"""The errors that callers are meant to catch."""


class InputError(ValueError):
    """A scenario, file or argument that cannot be used. The message names the place and cause."""


class TooLargeError(InputError):
    """Work that a solver or the machine could not hold."""


class SimulationError(RuntimeError):
    """A run that cannot go on, such as a deadlock: a bug in a protocol or in dsrnet."""
