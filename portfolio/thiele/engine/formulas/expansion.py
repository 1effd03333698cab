"""The limits on what formulas expand to. Keywords can double a formula at each level of calls."""

from thiele import limits
from thiele.engine.formulas.values import FormulaFault
from thiele_kernels.compiler.graph import Graph

_FIX = "Use fewer calls with keywords inside one another"


class TooLarge(FormulaFault):
    """After this nothing more is resolved, as each further formula could take as long to fail."""


class ModelSize:
    def __init__(self) -> None:
        self.called_terms = 0


class ProductSize:
    """Counts the terms of one product in one scenario, as they are resolved."""

    def __init__(self, model: ModelSize, graph: Graph) -> None:
        self._model, self._graph, self._first_node = model, graph, len(graph.nodes)
        self._called_terms = 0

    def add_term(self, is_called: bool) -> None:
        self._called_terms += is_called
        self._model.called_terms += is_called and self._called_terms > limits.FREE_CALLED_TERMS
        if len(self._graph.nodes) - self._first_node > limits.PRODUCT_TERMS:
            cause = f"the product's formulas expand to more than the limit of {limits.PRODUCT_TERMS:,} terms"
            raise TooLarge(cause, _FIX)
        if self._model.called_terms > limits.CALLED_TERMS:
            cause = (
                "in all the products and scenarios, calls with keywords expand to more than the limit of "
                f"{limits.CALLED_TERMS:,} terms"
            )
            raise TooLarge(cause, f"{_FIX}, or split the model")
