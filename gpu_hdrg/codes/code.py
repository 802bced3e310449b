"""`Code`, the base class of all codes, and its constructors for matrices and models."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.labels import StoredCode
from gpu_hdrg.problem.graph import Floats, Integers
from gpu_hdrg.problem.problem import MAX_CHECKS, MAX_FAULTS, DecodingProblem, Layout


class Code(DecodingProblem):
    """A decoding problem with a name, a size and rounds.

    Make one with `ToricCode`, `PlanarCode`, `ColorCode`, `CubicCode` or one of the `from_` methods.
    Checks are numbered round by round. The data faults come first,
    round by round, and then the measurement faults.

    Example:
        >>> chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
        >>> chain.distance
        3
    """

    family: ClassVar[str]  # its label `code` in results

    def __init__(self, L: int | None, dim: int, layout: Layout, num_logicals: int) -> None:
        rounds = whole_number("rounds", layout.rounds, 1)
        self.given_L, self.layout = L, replace(layout, rounds=rounds)
        checks = self.layout.layer_checks * rounds
        faults = self.layout.data_faults + self.layout.measurement_faults
        super().__init__(dim, checks, faults, num_logicals)
        for count, limit, noun in ((checks, MAX_CHECKS, "checks"), (faults, MAX_FAULTS, "faults")):
            if count > limit:
                name = "the code" if L is None else f"L {L}"
                raise ValueError(
                    f"{name} with {rounds} round(s) has {count} {noun}, past the limit of "
                    f"2^{limit.bit_length() - 1} = {limit}. Lower L or rounds."
                )

    @staticmethod
    def from_check_matrix(
        check_matrix: Any,
        dim: int | None = None,
        *,
        logicals: Any = None,
        rounds: int = 1,
        L: int | None = None,
        name: str | None = None,
        rates: Any = None,
        L_is_label: bool = False,
    ) -> "Code":
        """Returns the code of any check matrix.

        Shots and corrections stay in the matrix's own convention. Unless the faults are the edges
        of an oriented graph, dim may be at most 16, and the decoder is `bp-lsd`.

        Args:
            check_matrix: Checks × faults, as a dense, SciPy sparse or `galois` array.
            dim: The number of levels of a qudit. Only a `galois` array can do without it.
            logicals: Logicals × faults.
            rounds: The layers of checks. The matrices are those of one.
            L: The size that threshold fits use, by default the distance. One above the distance is
                a sign of a wrong logical, and is refused.
            name: Codes with one name are one family in fits and plots.
            rates: A number for each column. A fault then errs with chance `p` times its own.
            L_is_label: Accept an `L` above the distance.

        Example:
            >>> chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
            >>> chain.num_checks, chain.num_faults, chain.L
            (2, 3, 3)
        """
        from gpu_hdrg.codes.matrix import MatrixCode  # late, as it is a subclass

        return MatrixCode.build(check_matrix, dim, logicals, rounds, L, name, rates, L_is_label)

    @staticmethod
    def from_css(
        x_checks: Any,
        z_checks: Any,
        dim: int | None = None,
        *,
        L: int | None = None,
        name: str | None = None,
        rounds: int = 1,
    ) -> "Code":
        """Returns a CSS code under X errors, with the Z logicals that it finds.

        Its check matrix is `z_checks`. For Z errors, swap the two matrices. The other arguments are
        as for `from_check_matrix`.

        Args:
            x_checks: Checks × qudits, with `x_checks @ z_checks.T` zero modulo dim.
            z_checks: The same for the other type.

        Example:
            >>> hamming = [[1, 1, 1, 1, 0, 0, 0], [0, 1, 1, 0, 1, 1, 0], [0, 0, 1, 1, 0, 1, 1]]
            >>> steane = hdrg.Code.from_css(hamming, hamming, dim=2)
            >>> steane.num_logicals, steane.distance
            (1, 3)
        """
        from gpu_hdrg.codes.css import css_code  # late, as it makes a subclass

        return css_code(x_checks, z_checks, dim, L, name, rounds)

    @staticmethod
    def from_detector_error_model(
        model: Any,
        *,
        L: int | None = None,
        p: float | None = None,
        rounds: int | None = None,
        name: str | None = None,
    ) -> "Code":
        """Returns a circuit's code. It carries its noise, so nothing needs a `p`.

        Its checks are the model's detectors, its logicals the observables, and its faults the
        edges that the mechanisms split into, in the order of their first appearance. If some
        mechanism does not split, the faults are the mechanisms, and the decoder is `bp-lsd`.

        Args:
            model: sdim's or Stim's detector error model, a Stim circuit, or the path of a `.qdem`,
                `.dem` or `.stim` file.
            L: Its label in results, by default its distance.
            p: Another label, by default unknown.
            rounds: Another label, by default unknown.
            name: Its family in fits and plots.

        Example:
            >>> with open("pair.dem", "w") as file:
            ...     print("error(0.1) D0 L0", "error(0.2) D0", sep="\\n", file=file)
            >>> hdrg.Code.from_detector_error_model("pair.dem").priors.round(3).tolist()
            [0.1, 0.2]
        """
        from gpu_hdrg.codes.model_reading import code_from_model  # late, as it makes a subclass

        return code_from_model(model, L, p, rounds, name)

    @property
    def L(self) -> int | None:
        """The linear size. Where none was given it is the distance, or None if there is none."""
        return self.given_L or self.distance

    @property
    def required_L(self) -> int:
        """L, for the uses that cannot do without one."""
        if self.L is None:
            raise ValueError(f"{self!r} has no L, and no distance to stand for it. Give it an L.")
        return self.L

    @property
    def rounds(self) -> int:
        """The number of layers of checks. The last measurement is perfect."""
        return self.layout.rounds

    @property
    def labelled_rounds(self) -> int | None:
        """The rounds as results give them, or None where they are unknown."""
        return self.rounds

    @property
    def name(self) -> str:
        """That of a built-in code, such as `toric`, or the one that it was given, or `custom`."""
        return self.family

    @property
    def digest(self) -> str:
        """Tells apart codes of one family and size. It is their `code_id` in results."""
        return ""

    @property
    def cache_weight(self) -> int:
        """The memory that its engines hold, in checks."""
        return self.num_checks

    @property
    def relative_rates(self) -> Floats | None:
        """By fault: what p, or for a measurement p_measure, is multiplied by."""
        return None

    @property
    def halves(self) -> "Halves":
        """The code's X and Z halves: both under depolarizing noise, and else just one."""
        return Halves(self)

    def stored_form(self) -> StoredCode | None:
        """Returns the arrays that a result file keeps, or None if the labels define the code."""
        return None

    @abstractmethod
    def with_rounds(self, rounds: int, open_end: bool = False) -> "Code":
        """Returns the same code with other rounds. `open_end` makes the last one noisy too."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash((self.name, self.digest, self.dim, self.num_checks))  # L can take long to find

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        # It drops the caches, but for the distance, which is small and can take long to find.
        return {k: v for k, v in vars(self).items() if k == "distance" or not hasattr(kind, k)}

    @property
    def identity(self) -> tuple[Any, ...]:
        """All that two equal codes have in common."""
        return self.name, self.digest, self.dim, self.L, self.rounds, self.num_faults


class Halves:
    """Maps values for the faults of one half, X or Z, to those of the whole code.

    Depolarizing noise is decoded on both halves, but users give rates for one.

    This class is for a code that is just one half. `BothHalves` is for the others.
    """

    count = 1
    share = 1.0  # the fraction of a qudit's errors in which a given one of its faults is not zero

    def __init__(self, single: Code) -> None:
        self.single = single  # the code of one half

    @property
    def partners(self) -> Integers | None:
        """By fault: the other one on its qudit, or itself. None if the code has one half."""
        return None

    def in_both(self, rows: Any) -> Any:
        """Spreads a value for each fault of one half over both."""
        return rows

    def priors_from(self, rates: Any) -> Any:
        """Turns the chances that qudits err into the chances that faults are not zero."""
        return rates
