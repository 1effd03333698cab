"""`thiele example`: lists the example models, or writes one's files."""

import io
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

import thiele_data
from thiele.analysis.example_paths import as_parquet, lognormal_paths
from thiele.analysis.output.destination import create_files
from thiele.errors import InputError, Problem, printable, suggest

EXAMPLES = Path(thiele_data.__file__).parent / "examples"
_FILES = ("model.toml", "policies.csv", "new-model.toml", "new-policies.csv")  # the last two, for a movement
_OFFICE_POLICIES = 1_000


@dataclass(frozen=True, slots=True, repr=False)
class Example:
    """What `example` has to say, and the files that it wrote."""

    text: str
    files: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        return self.text


def example(name: str | None = None, folder: str | os.PathLike[str] | None = None) -> Example:
    """List the examples, or write one's model and policies to `folder`, by default a folder of its name.

    No file is ever overwritten.
    """
    models = _models()
    if name is None:
        width = max(map(len, models))
        lines = [f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}" for name, text in models.items()]
        return Example("\n".join([*lines, "", "Write one's files with: thiele example NAME [DIR]"]))
    if name not in models:
        raise InputError(Problem(cause=f"there is no example named {name!r}", fix=suggest(name, models)))
    target = Path(name if folder is None else folder)
    files = {path.name: path.read_bytes() for path in sorted((EXAMPLES / name).iterdir())}
    if name == "office":
        files |= _office_policies()
    if name == "guarantee":
        files["economy.parquet"] = as_parquet(lognormal_paths())
    named = [file for file in _FILES if file in files]
    contents = {target / file: files[file] for file in (*named, *files)}
    create_files(contents)
    model, policies, *later, results = (printable(_quoted(target / file)) for file in (*named, "results"))
    text = f"The example is in {model} and {policies}. Value it with:\n\n"
    text += f"  thiele value {model} {policies} -o {results}"
    if later:
        text += "\n\nExplain the change to the next date with:\n\n"
        text += f"  thiele movement {model} {policies} {' '.join(later)}"
    return Example(text, tuple(contents))


def _models() -> dict[str, str]:
    paths = sorted(EXAMPLES.glob("*/model.toml"))
    return {path.parent.name: path.read_text(encoding="utf-8") for path in paths}


def _office_policies() -> dict[str, bytes]:
    from pyarrow import csv

    from thiele.analysis.office import office_book, office_book_a_year_later

    files = {}
    for file, book in {"policies.csv": office_book, "new-policies.csv": office_book_a_year_later}.items():
        text = io.BytesIO()
        csv.write_csv(book(_OFFICE_POLICIES), text)
        files[file] = text.getvalue().replace(b'"', b"")  # no cell needs its quotes
    return files


def _quoted(path: Path) -> str:
    return shlex.quote(path.as_posix())
