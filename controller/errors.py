"""One error for the caller's mistake, one for a code that fails its check, one for a failure at run time."""


class InputError(ValueError):
    """Bad usage or input. The message names the cause and the way out."""


class VerificationError(Exception):
    """A plan has a mode that a sink cannot decode or that a wiretapper can read. `witness` shows it."""

    def __init__(self, message: str = "", witness: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.witness = witness


class EmulationError(RuntimeError):
    """The emulation could not do what it was asked.

    From `send` or `replay`, `accepted` says how many of the packets the source had taken by then.
    """

    accepted: int | None = None


class ResultWarning(UserWarning):
    """The emulation ran, but its figures, captures or logs do not say all that one would think."""
