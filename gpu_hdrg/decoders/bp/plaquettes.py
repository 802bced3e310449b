"""The squares of a lattice with one round, as kernels/belief/plaquettes.h takes them."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.decoders.bp.schedule import LANES, arrange_in_groups, as_fields, by_lanes
from gpu_hdrg.problem.graph import Integers

# A check's ports are right, down, left and up, and its corner c has the ports c and c + 1. A square
# runs down from its top left check. These are its corners' offsets, and their numbers there.
_DX, _DY, _CORNERS = np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0]), np.array([0, 3, 2, 1])


@lru_cache(maxsize=8)
def plaquette_fields(code: LatticeCode) -> dict[str, Any]:
    """Returns the kernel's tables of a lattice's squares.

    On the plane, the squares at its open sides have two corners on the boundary.
    """
    L, width, periodic = code.L, code.width, code.periodic
    margin = 0 if periodic else 1
    half, y, x = (
        grid.reshape(-1, 1) for grid in np.mgrid[: code.halves.count, : L - margin, -margin:width]
    )
    positions, colour_start = arrange_in_groups(_colours(x + margin, y, L, periodic)[:, 0])
    flat = 4 * LANES * int(colour_start[-1])
    if 4 * flat >= 2**31:
        raise ValueError(f"L = {L} is too large for plaquettes. Leave that option out.")
    groups, lanes = np.divmod(positions[:, None], LANES)
    places = (4 * groups + np.arange(4)) * LANES + lanes

    x, y = ((x + _DX) % L, (y + _DY) % L) if periodic else (x + _DX, y + _DY)
    inside = (x >= 0) & (x < width)
    checks = np.where(inside, (half * L + y) * width + x, code.num_checks)
    ports = (_CORNERS[:, None] + np.arange(4)) % 4
    faults = _faults_at(code, half[..., None], x[..., None], y[..., None], ports)
    at_corner = np.full((code.num_checks + 1, 4), flat)
    at_corner[checks[inside], np.broadcast_to(_CORNERS, checks.shape)[inside]] = places[inside]

    # A check is the tail of the faults at its right and down ports.
    sides, against = faults[..., 1], np.broadcast_to(ports[:, 1] >= 2, places.shape).astype(int)
    at_fault = np.full((LANES * (code.num_faults // LANES + 1), 2), flat)
    at_fault[sides, against] = places
    at_fault[code.num_faults] = flat

    def by_place(values: Integers, empty: int) -> Integers:
        table = np.full((flat, *values.shape[2:]), empty)
        table[places] = values
        return table

    tables = {
        "colour_start": colour_start,
        "corner_checks": by_place(checks, code.num_checks),
        "corner_faults": by_lanes(by_place(faults, code.num_faults)),
        "corner_places": by_lanes(by_place(at_corner[checks[..., None], ports], flat)),
        "side_places": by_place(at_fault[sides, 1 - against], flat),
        "fault_sides": by_lanes(at_fault),
    }
    return as_fields(tables, flat)


def _colours(x: Integers, y: Integers, L: int, periodic: bool) -> Integers:
    """Returns a colour for each square, so that squares of one colour share no check.

    An odd torus needs more colours, at its seams.
    """
    across, down = (np.where(periodic & (k == L - 1) & (L % 2 == 1), 2, k % 2) for k in (x, y))
    colours: Integers = np.array([[0, 2, 4], [3, 1, 5], [6, 7, 8]])[down, across]
    return colours


def _faults_at(
    code: LatticeCode, half: Integers, x: Integers, y: Integers, ports: Integers
) -> Integers:
    """Returns the fault at each port of the checks at (x, y), or `num_faults` where none is."""
    L, width = code.L, code.width
    x, y = x - (ports == 2), y - (ports == 3)
    x, y = (x % L, y % L) if code.periodic else (x, y)
    column = x + (not code.periodic)
    level = ports % 2 == 0
    there = np.where(
        level, (column >= 0) & (column < L), (x >= 0) & (x < width) & (y >= 0) & (y < width)
    )
    in_layer = np.where(level, y * L + column, L * L + y * width + x)
    return np.where(there, half * code.halves.single.num_faults + in_layer, code.num_faults)
