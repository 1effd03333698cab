"""Opening a Parquet file to stream some of its columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

_ARROW_SCHEMA, SET_ASIDE = b"ARROW:schema", b"ARROW:unread"  # keys of a file's metadata, of one length


@contextmanager
def open_parquet(path: Path, dictionaries: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    with pa.OSFile(str(path)) as source:
        reader = partial(
            pq.ParquetFile,
            source,
            pre_buffer=False,  # without this and the next, a whole row group is held in memory
            buffer_size=1 << 20,
            read_dictionary=list(dictionaries),
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",  # nanoseconds overflow after 2262
        )
        try:
            file = reader()
        except pa.ArrowNotImplementedError:
            file = reader(metadata=_without_arrow_schema(source))
        yield file


def _without_arrow_schema(source: pa.NativeFile) -> pq.FileMetaData:
    """One type that pyarrow lacks, such as Polars's Int128, would keep it from reading the other columns."""
    size = int.from_bytes(source.read_at(4, source.size() - 8), "little") + 8
    footer = source.read_at(size, source.size() - size)
    return pq.read_metadata(pa.BufferReader(b"PAR1" + footer.replace(_ARROW_SCHEMA, SET_ASIDE)))
