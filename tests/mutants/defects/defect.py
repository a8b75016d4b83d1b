from typing import NamedTuple


class Defect(NamedTuple):
    """With `faulty` in place of `sound` in the file at `path`, the `test` should fail."""

    invariant: int
    what: str
    path: str
    sound: str
    faulty: str
    test: str
