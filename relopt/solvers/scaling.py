"""Sizes for the variables of a model that states none, worked out from their bounds and coefficients."""

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector


def natural_scales(
    scale: Vector, open_to_choice: Mask, bounds: Vector, linear: tuple[sparse.csr_array, Vector, Mask] | None
) -> Vector:
    """Return a size for each variable. One keeps the size 1 unless the model shows that to be far off.

    `bounds` has the lower and the upper ones. A linear model also gives its constraints' coefficients, the size of
    each one's limit, and which variables are continuous.
    """
    reach = np.abs(bounds).max(axis=0)
    scale = np.where(open_to_choice & (reach > 0) & (reach < tol.FAR_FROM_ONE), reach, scale)
    if linear is None or not linear[0].nnz or not open_to_choice.any():
        return scale
    matrix, limits, continuous = linear
    # A variable whose coefficients are all tiny beside the others' has to be large before it counts.
    entries = abs(matrix) @ sparse.diags_array(scale * continuous)
    largest = entries.max(axis=1).toarray().ravel()
    share = (sparse.diags_array(1 / np.where(largest > 0, largest, 1)) @ entries).max(axis=0).toarray().ravel()
    faint = open_to_choice & (share > 0) & (share < tol.FAR_FROM_ONE) & (reach > scale)
    scale = np.where(faint, np.minimum(scale / np.where(faint, share, 1), reach), scale)
    # Where every limit and every bound is tiny, so are the variables.
    sizes = np.append(limits[largest > 0] / largest[largest > 0], np.abs(bounds / scale)[np.isfinite(bounds)])
    size = sizes.max(initial=0)
    return scale * size if open_to_choice.all() and 0 < size < tol.FAR_FROM_ONE else scale
