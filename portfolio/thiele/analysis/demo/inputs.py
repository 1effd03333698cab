"""The demonstration's two files: the office example's model as one file, and a book for it."""

import os
import tomllib
from pathlib import Path

import pyarrow as pa

from thiele.analysis.examples import EXAMPLES
from thiele.analysis.office import office_book
from thiele.analysis.output.destination import create_files, in_the_way, replacing
from thiele.errors import InputError, Problem
from thiele.files.text import sha256
from thiele.model import load

_GROUP_ROWS = 250_000
_DEMO_MARK = b"thiele.demo"
# The SHA-256 of what earlier releases wrote. Any other model in the folder may hold a user's changes.
_EARLIER_MODELS = {"07fcc6f8e4f37d81d9b36a379c555be473628b5e98c57c67bd4b0197e5a90d27"}


def write_demo_inputs(folder: str | os.PathLike[str], policies: int) -> tuple[Path, Path]:
    """Returns the two paths. An earlier demonstration book is replaced, and no other file is."""
    if policies < 1:
        raise InputError(Problem(cause=f"a book cannot have {policies} policies", fix="Ask for 1 or more"))
    model_file, book_file = Path(folder, "demo-model.toml"), Path(folder, "demo-policies.parquet")
    if os.path.lexists(book_file) and not _is_demo_book(book_file):
        raise in_the_way(book_file)
    if model_file.is_file() and sha256(model_file) in _EARLIER_MODELS:
        model_file.unlink()
    create_files({model_file: _model()})
    _write_book(book_file, policies)
    return model_file, book_file


def _model() -> bytes:
    """Without the stresses, for speed."""
    import tomli_w

    model = tomllib.loads(load(EXAMPLES / "office" / "model.toml").source.decode())
    del model["scenarios"], model["capital"]
    return tomli_w.dumps(model).encode()


def _is_demo_book(path: Path) -> bool:
    import pyarrow.parquet as pq

    try:
        return _DEMO_MARK in (pq.read_metadata(path).metadata or {})
    except (pa.ArrowInvalid, OSError):
        return False


def _write_book(path: Path, policies: int) -> None:
    import pyarrow.parquet as pq

    schema = office_book(1).schema
    words = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    with replacing(path) as partial, pq.ParquetWriter(partial, schema, use_dictionary=words) as out:
        for first in range(0, policies, _GROUP_ROWS):
            out.write_table(office_book(min(_GROUP_ROWS, policies - first), first))
        out.add_key_value_metadata({_DEMO_MARK: b""})
