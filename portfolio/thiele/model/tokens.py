"""Split a formula into tokens.

Python's own tokenizer will not do: it reserves `class` and `yield`, which are ordinary column names, and
it drops whatever follows a `#`.
"""

import re
from typing import Literal, NamedTuple, cast

Kind = Literal["number", "text", "name", "symbol", "end"]

RESERVED = frozenset({"and", "or", "not", "if", "else", "True", "False"})
CURLY_QUOTES = "‘’‚“”„"

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
    |(?P<text>'(?:[^'\\\n]|\\['"\\])*'|"(?:[^"\\\n]|\\['"\\])*")
    |(?P<name>{_NAME.pattern})
    |(?P<symbol>\*\*|//|[<>=!]=|[-+*/%^<>=(),])
    |\s+""",
    re.VERBOSE,
)
_PERCENTAGE = re.compile(r"%\s*(?:[-+*/,)<>=!^]|(?:if|else)\b|$)")
_LEADING_ZERO = re.compile(r"0[0-9_]")

_FIXES = {
    "#": "Put the comment outside the formula's quotes",
    "&": "Write 'and'",
    "|": "Write 'or'",
    "!": "Write 'not', or != for unequal",
    ";": "Separate arguments with commas",
    "[": "Use round brackets, as in mortality(age=age_2)",
    "?": "Write a choice as: a if test else b",
    ".": "Write a column with such a name as column('its name')",
    "−": "Type a plain minus sign",
    "–": "Type a plain minus sign",
    "×": "Write * to multiply",
    **dict.fromkeys(CURLY_QUOTES, "Type straight quotes in place of curly ones"),
}


class Token(NamedTuple):
    kind: Kind
    text: str
    position: int


class FormulaError(Exception):
    """Why a formula cannot be read, and at which character if one is to blame."""

    def __init__(self, cause: str, fix: str = "", position: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.fix, self.position = cause, fix, position


def is_name(text: str) -> bool:
    """Whether a formula can mention this name."""
    return _NAME.fullmatch(text) is not None and text not in RESERVED


def tokenize(formula: str) -> list[Token]:
    tokens, position = [], 0
    while position < len(formula):
        match = _TOKEN.match(formula, position)
        if match is None:
            raise _stray_character(formula[position], position)
        if match.lastgroup == "number":
            _refuse_misleading_number(match)
        if match.lastgroup:
            kind = "symbol" if match[0] in RESERVED else cast(Kind, match.lastgroup)
            tokens.append(Token(kind, "**" if match[0] == "^" else match[0], position))
        position = match.end()
    return [*tokens, Token("end", "", position)]


def _stray_character(character: str, position: int) -> FormulaError:
    if character in "'\"":
        fix = "Close it on the same line, and write a backslash as two"
        return FormulaError("quoted text is not closed, or holds a lone backslash", fix, position)
    fix = _FIXES.get(character, "Use only numbers, quoted text, names, operators and round brackets")
    return FormulaError(f"{character!r} has no meaning", fix, position)


def _refuse_misleading_number(number: re.Match[str]) -> None:
    """`5% + x` would be a remainder, and `max(x, 1,000)` the greatest of three numbers."""
    if _PERCENTAGE.match(number.string, number.end()):
        fix = "Write a percentage as a fraction, such as 0.05"
        raise FormulaError("% is the remainder of a division, not a percentage", fix, number.end())
    if _LEADING_ZERO.match(number[0]):
        fix = "Write 1000 or 1_000, with a point for decimals, and put a code such as '007' in quotes"
        raise FormulaError("a number starts with a needless 0", fix, number.start())
