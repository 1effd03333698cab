"""Turn a model file, or a dict, into TOML values."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from thiele import limits
from thiele.errors import InputError, Problem
from thiele.files.text import decode
from thiele.model.tokens import CURLY_QUOTES

SLASHES = "Write paths with forward slashes, which work on Windows too"

_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
# tomllib takes quadratic time and memory over the parts of one dotted key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){40}""")
_LINE_FIXES = (
    (f"[{CURLY_QUOTES}]", "Type straight quotes in place of curly ones"),
    (r"\\", SLASHES),
    ("[\u00a0\u200b\u202f\ufeff]", "Retype the line's spaces, as one is a special character"),
    (r"^[^#]*\{[^}]*$", "Keep everything between { and } on one line"),
    (r"=\s*[-+\d.]+\s*%", "Write a percentage as a fraction, such as 0.05"),
    (r"=\s*[-+]?(\d+,\d+|\.\d+)\s*(#|$)", "Write numbers like 0.05 or 1_000_000"),
    (r"""=\s*(?!true\b|false\b|[-+\d.e_]+\s*([,}#]|$))[^\s"'\[{]""", "Put text and formulas in quotes"),
)


def read_toml(source: bytes, file: str) -> dict[str, Any]:
    if len(source) > limits.MODEL_BYTES:
        cause = f"the model is larger than the limit of {limits.MODEL_BYTES // 1_000_000} MB"
        raise InputError(Problem(file=file, cause=cause, fix="Move its large tables to files of their own"))
    text = re.sub(r"\r\n?", "\n", decode(source))
    if not _ENDLESS_KEY.search(text):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_syntax_problem(str(error), text, file)) from None
        except (RecursionError, ValueError):
            pass
    cause = "the model is nested too deeply, or holds a number with thousands of digits"
    raise InputError(Problem(file=file, cause=cause, fix="Check that this is a model file"))


def _syntax_problem(message: str, text: str, file: str) -> Problem:
    place = _PLACE.fullmatch(message)
    reason = place[1][:200] if place else message
    lines = text.rstrip("\n").split("\n")
    row = min(int(place[2]), len(lines)) if place and place[2] else len(lines)
    line = lines[row - 1][:1000]
    if re.search("overwrite|twice|Duplicate|redefine", reason):
        fix = "Give each key and each [heading] once"
    else:
        fixes = (fix for pattern, fix in _LINE_FIXES if re.search(pattern, line))
        fix = next(fixes, "Check the line's quotes, commas and brackets")
    return Problem(
        file=file, row=row, cause=f"this is not valid TOML ({reason}): {line.strip()[:100]}", fix=fix
    )


def has_escape(source: object) -> bool:
    r"""Whether a path holds a control character, as "data\tmi.csv" does."""
    if isinstance(source, dict):
        return any(has_escape(item) for key, item in source.items() if key == "file" or "by" in source)
    return isinstance(source, str) and any(character in source for character in "\b\t\n\f\r")


def write_toml(model: Mapping[str, Any], file: str) -> bytes:
    import tomli_w

    try:
        return tomli_w.dumps(_plain(model, "", file)).encode()
    except InputError:
        raise
    except (RecursionError, TypeError, ValueError) as error:
        cause = f"the model cannot be written as TOML ({error})"
        raise InputError(Problem(file=file, cause=cause, fix="Use dicts, lists, text and numbers")) from None


def _plain(value: Any, key: str, file: str) -> Any:
    """The value with paths, ranges and NumPy's types as TOML's own."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item, f"{key}.{name}".lstrip("."), file) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, key, file) for item in value]
    if value is None:
        raise InputError(
            Problem(file=file, key=key, cause="a model cannot hold None", fix="Leave the key out")
        )
    return os.fspath(value) if isinstance(value, os.PathLike) else value
