"""The faults of a model that has no graph. They are its mechanisms, as they stand."""

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.dem.edges import Edges
from gpu_hdrg.problem.dem.lines import Lines, ones_at
from gpu_hdrg.problem.dem.mechanisms import Mechanisms, modulo


def unsplit(model: Mechanisms) -> tuple[Lines, Edges]:
    """Returns a line and a fault for each mechanism, in the model's order.

    A mechanism of sdim's kind takes a value for each of its parts, so there each part is a fault.
    """
    count, parts = len(model.chances), model.parts.shape[0]
    if model.uniform:
        vectors, owners = model.parts, model.owners()
    else:
        vectors = modulo(ones_at(model.owners(), np.arange(parts), (count, parts)) @ model.parts, 2)
        owners = np.arange(count)
    faults = np.arange(len(owners))
    possible = model.chances[owners] > 0
    held = ones_at(owners[possible], faults[possible], (count, len(faults)))
    none_spanned = scipy.sparse.csr_array((count, 0), dtype=np.int64)
    no_triangles = np.zeros((0, 3), np.int64)
    lines = Lines(vectors, held, no_triangles, none_spanned, faults)
    return lines, Edges(vectors, ones_at(faults, faults, (len(faults), len(faults))))
