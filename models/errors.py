"""The two ways in which work can end early. The commands map them to exit codes 2 and 1."""


class ParkgridError(Exception):
    # A short, fixed word for the cause, fit for a metric's label.
    code = "error"


class InputError(ParkgridError):
    """The user's input cannot be used. The message says where, why and what to do."""

    code = "bad_input"


class OperationError(ParkgridError):
    """The input was acceptable, but the work failed."""

    code = "failed"


def cause_of(error: Exception) -> str:
    """The error as "code: message", on one line."""
    message = str(error) if isinstance(error, ParkgridError) else f"{type(error).__name__}: {error}"
    return f"{error.code if isinstance(error, ParkgridError) else 'internal_error'}: {' '.join(message.split())}"
