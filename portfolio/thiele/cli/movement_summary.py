"""What the command prints of a movement: a row for each step, and a column for each product."""

import pandas as pd

from thiele.cli.terminal_tables import Column, print_table

_ALL_PRODUCTS_UP_TO = 12
_LARGEST_PRODUCTS = 8


def print_movement(table: pd.DataFrame) -> None:
    products, steps = table["product"].unique(), table["step"].unique()
    amounts = pd.DataFrame(table["amount"].to_numpy().reshape(len(products), -1), products, steps)
    shown, note = amounts, ""
    if len(products) > _ALL_PRODUCTS_UP_TO:
        sizes = amounts[["opening", "closing"]].abs().max(axis=1)
        shown = amounts.loc[sizes.nlargest(_LARGEST_PRODUCTS).index]
        note = f"The {_LARGEST_PRODUCTS} largest reserves of {len(products):,} products."
    columns = [Column(str(name), own.tolist()) for name, own in shown.iterrows()]
    if note:
        columns.append(Column("others", amounts.drop(shown.index).sum().tolist()))
    if len(products) > 1:
        columns.append(Column("total", amounts.sum().tolist()))
    old, new = table.attrs["dates"]
    title = f"Movement in the reserve from {old} to {new}"
    print_table(title, [Column("step", list(steps), "label"), *columns], note, total=True)
