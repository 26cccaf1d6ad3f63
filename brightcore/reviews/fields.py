"""Checks on what reviewers write: names, verdicts, tags and notes."""

import re
import unicodedata
from collections.abc import Iterable

from ..errors import InputError

VERDICTS = ("real", "artefact", "unsure")
DISPUTED = "disputed"
UNREVIEWED = "unreviewed"
# These limits lie well above real use. They keep tables and exported files readable.
MAX_NAME = 80  # characters
MAX_TAG = 40  # characters
MAX_TAGS = 20  # from one reviewer on one event
MAX_NOTE = 2000  # characters


def _clean_text(value: object, what: str, max_length: int, *, one_line: bool = True) -> str:
    """Check a text, and normalise its Unicode and spaces so that equal texts compare equal."""
    if not isinstance(value, str):
        raise InputError(f"The {what} is {value!r}. Give text.")
    text = unicodedata.normalize("NFC", value)
    text = " ".join(text.split()) if one_line else "\n".join(text.strip().splitlines())
    if len(text) > max_length:
        raise InputError(
            f"The {what} has {len(text):,} characters, and the limit is {max_length:,}. Shorten it."
        )
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\n\t" for c in text):
        raise InputError(f"The {what} holds a control character. Remove it.")
    return text


def as_name(value: object, what: str = "reviewer's name") -> str:
    if not (name := _clean_text(value, what, MAX_NAME)):
        raise InputError(f"The {what} is empty. Give one.")
    return name


def as_note(value: object) -> str:
    return _clean_text(value, "note", MAX_NOTE, one_line=False)


def as_verdict(value: object) -> str:
    """Return one of VERDICTS, or "" for no verdict. Either spelling of artefact is accepted."""
    verdict = str(value).strip().lower().replace("artifact", "artefact")
    if verdict not in (*VERDICTS, ""):
        raise InputError(f"{str(value)[:40]!r} is not a verdict. Give real, artefact or unsure.")
    return verdict


def split_tags(tags: str | Iterable[str]) -> set[str]:
    """Return the tags in a list, or in a text that separates them by commas or semicolons."""
    parts = re.split("[,;]", tags if isinstance(tags, str) else ",".join(map(str, tags)))
    return {_clean_text(part, "tag", MAX_TAG) for part in parts} - {""}


def as_tags(tags: str | Iterable[str]) -> str:
    """Return tags in their stored form: sorted, and separated by commas."""
    if len(unique := split_tags(tags)) > MAX_TAGS:
        raise InputError(f"An event takes {MAX_TAGS} tags from each reviewer. Remove some.")
    return ", ".join(sorted(unique))
