"""Read a whole portfolio into plain lists, checking on the way what every piece promises."""

import pickle
from collections import defaultdict

import numpy as np
import xlsxwriter

from thiele.policies import Needs, ReadOptions, open_policies


def batches(source, numbers="", dates="", words="", chunk_rows=1000, **options):
    first = 0
    for file in open_policies(source, ReadOptions(**options)):
        needs = Needs(*(frozenset(names.split()) & set(file.columns) for names in (numbers, dates, words)))
        for piece in file.pieces(needs, chunk_rows):
            found = list(pickle.loads(pickle.dumps(piece)).batches(first))
            assert (len(found), sum(batch.size for batch in found)) == (piece.chunks, piece.rows)
            for batch in found:
                assert 0 < batch.size <= chunk_rows
                assert batch.positions().tolist() == list(range(first, first + batch.size))
                first += batch.size
                yield batch


def read(source, numbers="", dates="", words="", **options):
    """Each column, with None for an empty cell and "?" for an unreadable one; also "row" and "broken"."""
    found = defaultdict(list, broken={})
    for batch in batches(source, numbers, dates, words, **options):
        found["row"] += batch.row_numbers().tolist()
        for positions, cause, _ in batch.broken():
            found["broken"] |= dict.fromkeys(batch.row_numbers()[positions].tolist(), cause)
        for name in set(numbers.split()) & set(batch.columns):
            found[name] += _listed(batch.numbers(name), batch.empty(name), float)
        for name in set(dates.split()) & set(batch.columns):
            found[name] += _listed(
                batch.dates(name), batch.empty(name), lambda d: str(np.datetime64(int(d), "D"))
            )
        for name in set(words.split()) & set(batch.columns):
            codes, distinct = batch.words(name)
            assert codes.dtype == np.int32
            assert len(set(distinct)) == len(distinct) == len(set(codes.tolist()) - {-1})
            found[name] += [distinct[code] if code >= 0 else None for code in codes]
    return found


def _listed(values, empty, spell):
    assert values.dtype == np.float64
    assert values.flags.c_contiguous
    assert np.isnan(values[empty]).all()
    return [None if gap else "?" if np.isnan(v) else spell(v) for v, gap in zip(values, empty, strict=True)]


def saved(folder, text, encoding="utf-8"):
    (folder / "policies.csv").write_bytes(text.encode(encoding))
    return folder / "policies.csv"


def saved_workbook(folder, rows):
    with xlsxwriter.Workbook(folder / "policies.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(rows):
            sheet.write_row(index, 0, row)
    return folder / "policies.xlsx"
