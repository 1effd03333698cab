"""An HTML page as the tests read it."""

from collections import Counter
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links, self.tables = Counter(), [], [], []
        self._in_cell = False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]
        self._in_cell = tag in ("td", "th")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif self._in_cell:
            self.tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.texts.append(data.strip())
        if self._in_cell:
            self.tables[-1][-1][-1] += data

    def table(self, *names):
        """The rows of the first table that has these columns."""
        header, *rows = next(table for table in self.tables if set(names) <= set(table[0]))
        return [dict(zip(header, row, strict=True)) for row in rows]

    def column(self, name, *beside):
        return [float(row[name].replace(",", "") or "nan") for row in self.table(name, *beside)]
