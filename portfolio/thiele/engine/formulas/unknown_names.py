"""What to advise where a formula mentions a name that nothing defines."""

from collections.abc import Iterable

from thiele.errors import suggest


def fix_for(name: str, known: Iterable[str], table: str | None) -> str:
    """`table` is the one that has the name as a key, if that is why it was sought."""
    if table is not None:
        return (
            f"The table {table!r} is keyed by it. Add that column, or use rename on the table; "
            "if it is no key, give the table keys = […]"
        )
    if name == "valuation_date":
        return "It is known only inside years(), as in years(issue_date, valuation_date)"
    define = f"Add it as a column, name its column under [columns], or set {name} under [assumptions]"
    if name == "interest":
        return f"{define}, or give the factor itself as discount"
    if name == "term":
        return f'{define}. For whole life: term = "ceil(121 - entry_age)"'
    suggestion = suggest(name, list(known))
    return suggestion if suggestion.endswith("?") else define
