from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from analysis.pages import Page
from thiele.analysis.explain.page import write_explanation
from thiele.analysis.explain.state_diagram import lay_out

INCOME = (
    ["healthy", "disabled", "lapsed", "dead"],
    [
        ("inception", "healthy", "disabled"),
        ("recovery", "disabled", "healthy"),
        ("lapse", "healthy", "lapsed"),
        ("accidental_death", "healthy", "dead"),
        ("natural_death", "healthy", "dead"),
        ("death_in_claim", "disabled", "dead"),
    ],
)


def stages(n):
    """A disease of n - 1 stages, each with progression, remission and death."""
    states = [*(f"stage_{i}" for i in range(1, n)), "dead"]
    arrows = [(f"death_{i}", f"stage_{i}", "dead") for i in range(1, n)]
    arrows += [(f"progress_{i}", f"stage_{i}", f"stage_{i + 1}") for i in range(1, n - 1)]
    return states, arrows + [(f"remit_{i}", f"stage_{i + 1}", f"stage_{i}") for i in range(1, n - 1)]


def explain(path, states, transitions, title="Policy A1"):
    t = np.arange(241) / 12
    stay = np.exp(-0.05 * t)
    steps = {"t": t, "age": 40 + t, f"in_{states[0]}": stay}
    steps |= {f"in_{state}": (1 - stay) / (len(states) - 1) for state in states[1:]}
    steps |= {f"reserve_{state}": (i + 1) * 25 * t * (20 - t) for i, state in enumerate(states[:-1])}
    facts = {"product": "income", "entry_age": 40.25, "premium": 3381734.8213, "solved": True}
    write_explanation(
        path, title=title, facts=facts, steps=pa.table(steps), states=states, transitions=transitions
    )
    return Page(path.read_text(encoding="utf-8"))


def test_the_page_has_the_facts_the_diagram_the_charts_and_every_step(tmp_path):
    page = explain(tmp_path / "a.html", *INCOME)
    assert {"40.25", "3,381,734.82", "inception", "recovery"} <= set(page.texts)
    assert (page.tags["svg"], page.tags["polyline"]) == (3, 6)
    assert len(page.column("age")) == 241
    assert page.column("reserve_disabled")[120] == 2 * 25 * 10 * 10


def test_users_text_stays_text(tmp_path):
    name = "<script>$a_$</script>"
    page = explain(tmp_path / "a.html", [name, "dead"], [(name, name, "dead")], title=name)
    assert not page.tags["script"]
    assert page.texts.count(name) >= 5  # the heading, the state, the arrow and both legends


@pytest.mark.parametrize("model", [INCOME, *map(stages, range(2, 13))])
def test_nothing_in_a_diagram_hides_anything_else(model):
    states, transitions = model
    diagram = lay_out(states, transitions)
    boxes = {box.text: box for box, _ in diagram.states}
    assert not any(a.overlaps(b) for a, b in combinations([*boxes.values(), *diagram.labels], 2))
    for arrow, (_, source, target) in zip(diagram.arrows, transitions, strict=True):
        points = np.array([complex(*map(float, point.split(","))) for point in arrow.split()])
        assert boxes[source].holds(points[0], 8 + 8j) and boxes[target].holds(points[-1], 8 + 8j)
        assert not any(box.holds(points[1:]).any() for box in boxes.values())


def test_a_diagram_too_large_to_draw_is_listed(tmp_path):
    page = explain(tmp_path / "a.html", *stages(30))
    assert not page.tags["polyline"]
    assert "remit_28" in page.texts
