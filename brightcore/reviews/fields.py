"""What reviewers may write, and how much of it."""

import re
import unicodedata
from collections.abc import Iterable

from ..errors import InputError

VERDICTS = ("real", "artefact", "unsure")
DISPUTED, UNREVIEWED = "disputed", "unreviewed"
MAX_NAME, MAX_TAG, MAX_TAGS, MAX_NOTE = 80, 40, 20, 2000


def _text(value: object, what: str, longest: int, *, one_line: bool = True) -> str:
    """Text in one spelling, so that what looks the same is the same."""
    if not isinstance(value, str):
        raise InputError(f"The {what} is {value!r}. Give text.")
    text = unicodedata.normalize("NFC", value)
    text = " ".join(text.split()) if one_line else "\n".join(text.strip().splitlines())
    if len(text) > longest:
        raise InputError(
            f"The {what} has {len(text):,} characters, and the limit is {longest:,}. Shorten it."
        )
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\n\t" for c in text):
        raise InputError(f"The {what} holds a control character. Remove it.")
    return text


def as_name(value: object, what: str = "reviewer's name") -> str:
    if not (name := _text(value, what, MAX_NAME)):
        raise InputError(f"The {what} is empty. Give one.")
    return name


def as_note(value: object) -> str:
    return _text(value, "note", MAX_NOTE, one_line=False)


def as_verdict(value: object) -> str:
    """One of VERDICTS, or "" for none."""
    verdict = str(value).strip().lower().replace("artifact", "artefact")
    if verdict not in (*VERDICTS, ""):
        raise InputError(f"{str(value)[:40]!r} is not a verdict. Give real, artefact or unsure.")
    return verdict


def split_tags(tags: str | Iterable[str]) -> set[str]:
    """Tags from a list, or from text in which commas or semicolons part them."""
    parts = re.split("[,;]", tags if isinstance(tags, str) else ",".join(map(str, tags)))
    return {_text(part, "tag", MAX_TAG) for part in parts} - {""}


def as_tags(tags: str | Iterable[str]) -> str:
    """Tags as they are stored: in order, with commas between."""
    if len(unique := split_tags(tags)) > MAX_TAGS:
        raise InputError(f"An event takes {MAX_TAGS} tags from each reviewer. Remove some.")
    return ", ".join(sorted(unique))
