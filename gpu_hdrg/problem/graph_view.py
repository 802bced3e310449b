"""A decoding problem seen as an oriented graph, which is what the kernels decode."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from gpu_hdrg.problem.graph import Graph, Integers
from gpu_hdrg.problem.layout import Layout


class GraphView(ABC):
    """Says how the kernels hold a problem, and turns shots into their convention and back."""

    def __init__(self, dim: int, layout: Layout, num_logicals: int) -> None:
        self._dim, self._layout, self._num_logicals = dim, layout, num_logicals

    @abstractmethod
    def layer(self) -> Graph:
        """Returns the graph of one round."""

    @cached_property
    def edges(self) -> Graph:
        """The graph of all rounds."""
        return self.layer().repeated(self._layout.rounds, self._layout.open_end)

    @property
    def duplicate_columns(self) -> list[list[int]]:
        """Groups of one round's faults that have one effect."""
        return []

    @abstractmethod
    def distance_bound(self) -> int | None:
        """Returns at least the distance, at little cost. For most codes the two are equal."""

    @property
    @abstractmethod
    def kernel_types(self) -> tuple[str, ...]:
        """The kernels' graph classes that can hold it, fastest first."""

    def kernel_fields(self) -> dict[str, Any]:
        """Returns the graph's part of a kernel's job."""
        layout = self._layout
        return {
            "dim": self._dim,
            "checks": layout.layer_checks * layout.rounds,
            "faults": layout.data_faults + layout.measurement_faults,
            "data_faults": layout.data_faults,
            "logicals": self._num_logicals,
        }

    def orient_syndromes(self, syndromes: Integers) -> Integers:
        """Turns users' syndromes into the kernels'."""
        return syndromes

    def restore_syndromes(self, syndromes: Integers) -> Integers:
        """Turns the kernels' syndromes into users'."""
        return syndromes

    def restore_faults(self, values: Integers) -> Integers:
        """Turns the kernels' errors or corrections into users'."""
        return values

    @abstractmethod
    def closed_charges(self, syndromes: Integers) -> Integers:
        """Shots × parts with no boundary. A row's first non-zero value is that part's charge."""

    @abstractmethod
    def closed_part_name(self, part: int) -> str:
        """Names one of those parts in an error."""
