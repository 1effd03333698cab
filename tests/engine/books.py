"""A portfolio of several random products, with part steps, future business and expired policies."""

import pandas as pd

from reference import random_model, random_policies


def mixed_book(seeds, rows, interest="curve", continuous_rows=None):
    """A model with a product for each seed, and `rows` policies of each in shuffled order."""
    model, policies = random_model(seeds[0]), []
    model["assumptions"]["interest"], model["products"] = interest, {}
    model["scenarios"] = {"stress": {"mortality": "rated(mortality, 0.8)"}}
    for seed in seeds:
        own = random_model(seed)
        name = f"{own['products']['cover']['step']}_{seed}"
        model["products"][name] = own["products"]["cover"]
        size = continuous_rows if continuous_rows and name.startswith("continuous") else rows
        for policy in random_policies(own, seed, size):
            policies.append(policy | {"product": name, "policy_id": f"{name}-{policy['policy_id']}"})
    return model, pd.DataFrame(policies).sample(frac=1, random_state=0, ignore_index=True)


def numbers(frame):
    return frame.select_dtypes("number").reset_index(drop=True)
