"""Means over a model's simulations."""


def simulated(model, policy, simulation):
    """The policy once for each simulation that is wanted, with `simulation` as one more column."""
    if "simulations" not in model:
        return [policy]
    numbers = range(1, model["simulations"] + 1) if simulation is None else [simulation]
    return [policy | {"simulation": number} for number in numbers]


def mean_row(rows):
    def mean(cells):
        return cells[0] if len(set(cells)) == 1 else sum(cells) / len(cells)

    return {name: mean([row[name] for row in rows]) for name in rows[0]}
