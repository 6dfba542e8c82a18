"""The two ways in which work can end early. The commands map them to exit codes 2 and 1."""


class InputError(Exception):
    """The user's input cannot be used. The message says where, why and what to do."""


class OperationError(Exception):
    """The input was acceptable, but the work failed."""
