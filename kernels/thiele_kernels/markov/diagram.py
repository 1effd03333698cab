"""A state diagram: states 0, 1, …, and arrows 0, 1, … from one to another."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Arrow(NamedTuple):
    source: int
    target: int


@dataclass(frozen=True)
class Diagram:
    states: range
    arrows: tuple[Arrow, ...]
    links: tuple[Arrow, ...] = ()  # by which one state leads to another with no transition

    def exits(self, state: int) -> list[int]:
        return [k for k, arrow in enumerate(self.arrows) if arrow.source == state]

    def entries(self, state: int) -> list[int]:
        return [k for k, arrow in enumerate(self.arrows) if arrow.target == state]

    @cached_property
    def reachable(self) -> list[set[int]]:
        """For each state, those that the arrows can lead to, itself included."""
        reach = [{state} for state in self.states]
        for source, target in (*self.arrows, *self.links):
            reach[source].add(target)
        for via in self.states:
            for states in reach:
                if via in states:
                    states |= reach[via]
        return reach
