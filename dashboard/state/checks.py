"""Give a clear error to a user who passes a cube for a result, or a result for a state."""

from typing import TypeVar

from brightcore.errors import InputError
from brightcore.results.result import Result

T = TypeVar("T")


def checked(given: T, *kinds: type) -> T:
    """Return `given` if it is an instance of one of `kinds`, or else raise InputError."""
    if not isinstance(given, kinds):
        result = "a Result, from brightcore.detect(cube) or brightcore.open_result(path)"
        state = "a state, such as explorer.state"
        wanted = ", or ".join(result if kind is Result else state for kind in kinds)
        raise InputError(f"Expected {wanted}, but got {type(given).__name__}.")
    return given
