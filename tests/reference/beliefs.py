"""Reads the beliefs of `bp` from its kernel, and builds codes on which they are exact."""

import numpy as np

import gpu_hdrg as hdrg


def beliefs(code, p, syndrome, name, shifts=None):
    decoder = hdrg.Decoder(code, name, p=p, shifts=shifts)
    floats = code.dim if code.dim <= 16 else decoder._spec.options["spikes"] + 1
    shapes = decoder._engines.preferred.shapes() | {"posteriors": (code.num_faults, floats)}
    given = {"syndromes": syndrome[None].astype(np.int32)}
    return decoder._engines.preferred.kernel.run(1, given, shapes)["posteriors"][0]


def spikes_of(found, dim):
    """Masses and values."""
    words, low = found[:, :-1].view(np.int32), (1 << (dim - 1).bit_length()) - 1
    return (words & ~low).view(np.float32), words & low


def posteriors(code, p, syndrome, name="bp", shifts=None):
    """Faults × values."""
    found = beliefs(code, p, syndrome, name, shifts)
    if code.dim > 16:
        masses, values = spikes_of(found, code.dim)
        found = np.repeat(found[:, -1:] / code.dim, code.dim, axis=1)
        np.add.at(found, (np.arange(len(found))[:, None], values), masses)
    return found / found.sum(axis=1, keepdims=True)


def with_faults_apart(matrix, dim):
    """Each fault that has an equal column gets a logical, or the decoder would merge them."""
    equal = (matrix.T[:, None] == matrix.T).all(axis=2).sum(axis=1) > 1
    return hdrg.Code.from_check_matrix(matrix, dim, logicals=np.eye(len(equal))[equal])


def tree(parents, boundary_faults):
    """Check i + 1 hangs from check parents[i], and some checks have a fault to the boundary."""
    matrix = np.zeros((len(parents) + 1, len(parents) + len(boundary_faults)), int)
    for i, parent in enumerate(parents):
        matrix[[parent, i + 1], i] = 1, -1
    matrix[boundary_faults, np.arange(len(parents), matrix.shape[1])] = 1
    return matrix
