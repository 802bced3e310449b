"""Passes a user's shots to an engine in checked batches, and collects the answers."""

from collections.abc import Callable
from typing import Any

from gpu_hdrg.arrays import to_host
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cupy_arrays import empty_results, store, using_gpu_of, wait_until_ready
from gpu_hdrg.backends.kernel import Uncleared
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.codes.syndromes import Locate, in_range, oriented
from gpu_hdrg.decoders.engine import Engine, GapEngine
from gpu_hdrg.decoders.engines import Engines
from gpu_hdrg.decoders.spec import MAX_WEIGHED_DIM
from gpu_hdrg.noise.priors import NO_PRIORS, Priors, Unexplained, stranded_check
from gpu_hdrg.problem.graph import Integers


def check_has_logicals(code: Code) -> None:
    if code.num_logicals > 0:
        return
    if isinstance(code, ModelCode):
        raise ValueError(
            "the model has no observables to predict. Add one to its circuit, or ask for the "
            "corrections."
        )
    raise ValueError(
        "the code has no logicals to predict. Give them with its check matrix, as logicals= or "
        "--logicals."
    )


def check_has_confidence(engines: Engines) -> None:
    if not isinstance(engines.first, GapEngine):
        raise ValueError(
            f"{engines.spec.name} has no confidence. Use bp or bp-lsd, or the likelihoods of ml."
        )
    if engines.code.num_logicals == 0:
        raise ValueError(
            "a confidence is that of the logical values, and the code has no logicals. Give them "
            "with its check matrix, or add an observable to its circuit."
        )


def answer_width(code: Code, predict: bool) -> int:
    """Returns the length of a prediction, or else of a correction."""
    if predict:
        check_has_logicals(code)
        return code.num_logicals
    return code.num_faults


def answer(
    engines: Engines,
    rows: Any,
    predict: bool,
    locate: Locate,
    priors: Priors = NO_PRIORS,
    confidence: Any = None,
) -> Integers:
    """Returns the corrections, or their logical values. It fills `confidence`, if given."""
    code, width = engines.code, answer_width(engines.code, predict)
    results: Integers = empty_results(rows, (len(rows), width), code.shot_dtype)

    def keep(batch: slice, engine: Engine, charges: Any, own: Priors) -> None:
        if confidence is not None and isinstance(engine, GapEngine):
            values, scores = engine.with_confidence(charges, own, predict)
            store(confidence, batch, scores, engine.device)
        else:
            values = (engine.predict if predict else engine.correct)(charges, own)
        values = values if predict else code.view.restore_faults(values)
        store(results, batch, values, engine.device, code.dim)

    if confidence is not None:  # the beliefs and the correction then stay on the device
        width += code.num_faults * (2 + min(code.dim, MAX_WEIGHED_DIM) // 2)
    for_each_checked_batch(engines, rows, priors, locate, width, keep)
    return results


def for_each_checked_batch(
    engines: Engines,
    rows: Any,
    priors: Priors,
    locate: Locate,
    width: int,
    keep: Callable[[slice, Engine, Any, Priors], None],
) -> None:
    """Checks the shots batch by batch, and calls `keep(batch, engine, charges, priors)` on each.

    `keep` runs under a lease on the device. `width` counts the values that it makes for one shot.
    """
    code, engine = engines.code, engines.for_call(rows, priors)
    for name, array in {"syndromes": rows, "priors": priors.p, "erasures": priors.erased}.items():
        wait_until_ready(name, array, engine.device)

    def work(batch: slice) -> None:
        def within(row: int) -> str:
            return locate(batch.start + row)

        with using_gpu_of(rows), engine.device.lease(engine):
            charges = engine.bring_if_in_range(rows[batch])
            if charges is None:
                charges = engine.bring(in_range(rows[batch], code.dim, within))
            charges = oriented(code, charges, within, as_given=rows[batch])
            own = priors.part(batch).checked(within).for_each_fault(code)
            try:
                keep(batch, engine, charges, own)
            except Uncleared as error:
                _refuse_unexplained(engine, to_host(charges), own, error.row, within)
                raise

    values_per_shot = code.num_checks + width + 2 * code.num_faults * (priors.p is not None)
    if priors.has_values:  # they are doubles, and checking and splitting them takes copies
        values_per_shot += 6 * code.num_faults * code.dim
    for_each_batch(engine.device, len(rows), values_per_shot, work)


def _refuse_unexplained(
    engine: Engine, charges: Integers, priors: Priors, first: int, locate: Locate
) -> None:
    """Raises `Unexplained` if the priors of a shot from `first` on forbid every correction."""
    code, own = engine.code, engine.noise.priors(engine.code)
    if code.why_no_graph is not None:  # its decoder has then tried all the faults that can happen
        raise Unexplained(
            f"{locate(first)} has a syndrome that no faults with a non-zero prior can explain. "
            "Check dim, the order of the checks, and any priors."
        ) from None
    for row in range(first, len(charges)):
        check = stranded_check(code, priors.of_shot(row, own, code.dim), charges[row])
        if check is not None:
            raise Unexplained(
                f"{locate(row)} has a charge at check {check} that no faults with a non-zero prior "
                "can explain. Check its priors and erasures, or give a small prior in place of 0."
            ) from None
