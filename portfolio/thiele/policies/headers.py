"""The names of a policy file's columns."""

from collections.abc import Iterable

from thiele.errors import InputError, Problem
from thiele.names import header

ID = "policy_id"


def index_headers(written: Iterable[str], file: str) -> dict[str, int]:
    """The place of each named column, by its normalised header."""
    places: dict[str, int] = {}
    for place, text in enumerate(written):
        if (name := header(text)) in places:
            cause = f"columns {places[name] + 1} and {place + 1} have this same name"
            fix = "Rename one; letter case, spaces and hyphens do not tell names apart"
            raise InputError(Problem(file=file, column=name, cause=cause, fix=fix))
        if name:
            places[name] = place
    return places
