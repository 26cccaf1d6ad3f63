"""Telling a user who gives a cube for a result, or a result for a state."""

from typing import TypeVar

from brightcore.errors import InputError
from brightcore.results.result import Result

T = TypeVar("T")


def checked(given: T, *kinds: type) -> T:
    """What was given, if it is of one of these kinds of result or state."""
    if not isinstance(given, kinds):
        result, state = "a Result, from brightcore.detect", "a state, such as explorer.state"
        wanted = ", or ".join(result if kind is Result else state for kind in kinds)
        raise InputError(f"Expected {wanted}, but got {type(given).__name__}.")
    return given
