"""Warns of a search that would take days, and ends one that would take months."""

import warnings

_DAY, _YEAR = 86_400.0, 365.25 * 86_400
_MOST_DAYS = 30
# A search's first shots come in small batches, so until then its pace says little.
_WARM_SECONDS, _COLD_ERROR = 8.0, 1e4


class GiveUp(Exception):
    """Raised to end a search short of its aim. The message says why, and what would help."""


class TimeBudget:
    """The limit on the time that one search may still need.

    `aim` names its goal in messages. A search that is `bounded` by `max_shots` is only warned.
    """

    def __init__(self, aim: str, bounded: bool) -> None:
        self._aim, self._bounded = aim, bounded
        self._days_to_tell = 1.0  # it warns again if its estimate doubles, as when a drift shows

    def weigh(
        self,
        spent: float,
        needed: float,
        workers: int,
        rough: bool = False,
        overestimate: float = 1.0,
    ) -> None:
        """Warns of a long wait, and gives up before a hopeless one.

        `spent` and `needed` are seconds, summed over the workers. The need may be `overestimate`
        times too high, and a `rough` one far more.
        """
        left = needed / workers
        days = left / _DAY / (_COLD_ERROR if rough or spent < _WARM_SECONDS else 1)
        estimate = f"{self._aim} would take about {_duration(left)} on {workers} worker(s)"
        if days / overestimate > _MOST_DAYS and not self._bounded:
            raise GiveUp(
                f"{estimate}, past the limit of {_MOST_DAYS} days. Ask for less, add workers, or "
                "give max_shots to go on until then."
            )
        if days >= self._days_to_tell:
            self._days_to_tell = 2 * days
            if self._bounded:
                estimate += ", unless max_shots stops it"
            warnings.warn(
                f"{estimate}. You can interrupt it, and resume from its file.", stacklevel=2
            )


def _duration(seconds: float) -> str:
    days, years = (float(f"{seconds / unit:.2g}") for unit in (_DAY, _YEAR))
    return f"{days:,.10g} days" + (f" ({years:,.10g} years)" if years >= 2 else "")
