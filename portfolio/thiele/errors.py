"""What is wrong with an input, in the user's terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

_SHOWN_PROBLEMS = 20


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """A place, a cause and a fix. The parts stay separate because rejected rows store them as columns."""

    cause: str  # starts in lower case, with no full stop
    fix: str = ""  # a sentence, with no full stop
    file: str | None = None
    key: str | None = None  # in a model file, such as products.term.transitions.death.q
    row: int | None = None
    policy_id: str | None = None
    column: str | None = None
    excerpt: tuple[str, ...] = ()  # lines that show how a file was read

    def __str__(self) -> str:
        row = f"row {self.row}" if self.row is not None else ""
        policy = f"(policy {self.policy_id})" if self.policy_id else ""
        column = f"column {self.column}" if self.column else ""
        place = ", ".join(filter(None, (self.file, self.key, f"{row} {policy}".strip(), column)))
        lines = [f"{place}: {self.cause}." if place else f"{self.cause}."]
        lines += self.excerpt
        if self.fix:
            lines.append(self.fix if self.fix.endswith("?") else f"{self.fix}.")
        return "\n".join(map(printable, lines))


class InputError(ValueError):
    """A model, table, policy file or option cannot be used. `problems` says where and why."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        shown = [str(problem) for problem in self.problems[:_SHOWN_PROBLEMS]]
        if len(self.problems) > _SHOWN_PROBLEMS:
            shown.append(f"There are {len(self.problems) - _SHOWN_PROBLEMS:,} more problems.")
        return "\n\n".join(shown)


class RunError(RuntimeError):
    """A run failed its own check of its results, through no fault of the inputs."""


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """A fix for an unknown word: the nearest known one, or else a short list of them."""
    by_lower = {name.lower(): name for name in known}
    if nearest := get_close_matches(word.lower()[:200], list(by_lower), n=1):
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    names = list(by_lower.values())
    return f"Use one of: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}" if names else ""
