"""Weighted counts of smaller and larger values, in O(n log n)."""

import numpy as np

from survformula._ext.checks cimport check_bounds, check_codes


def rank_balance(
    const Py_ssize_t[::1] point_bounds,
    const Py_ssize_t[::1] point_ranks,
    const double[::1] weights,
    const Py_ssize_t[::1] query_bounds,
    const Py_ssize_t[::1] query_ranks,
    Py_ssize_t size,
):
    """For each query, among the points of earlier steps: weight below minus above, and total.

    Points and queries are each grouped by step, with `bounds` marking the groups. Ranks run
    from 0 to `size` - 1.
    """
    cdef Py_ssize_t step, i, node, steps = query_bounds.shape[0] - 1
    if point_bounds.shape[0] != steps + 1 or point_ranks.shape[0] != weights.shape[0]:
        raise ValueError("the arrays differ in length")
    check_bounds(point_bounds, point_ranks.shape[0])
    check_bounds(query_bounds, query_ranks.shape[0])
    check_codes(point_ranks, size)
    check_codes(query_ranks, size)
    out_array = np.zeros((query_ranks.shape[0], 2))
    cdef double[:, ::1] out = out_array
    # A Fenwick tree of the weight at each rank.
    cdef double[::1] tree = np.zeros(size + 1), equal = np.zeros(size)
    cdef double below, total = 0
    with nogil:
        for step in range(1, steps):
            for i in range(point_bounds[step - 1], point_bounds[step]):
                total += weights[i]
                equal[point_ranks[i]] += weights[i]
                node = point_ranks[i] + 1
                while node <= size:
                    tree[node] += weights[i]
                    node += node & -node
            for i in range(query_bounds[step], query_bounds[step + 1]):
                below, node = 0, query_ranks[i]
                while node:
                    below += tree[node]
                    node &= node - 1
                out[i, 0] = 2 * below + equal[query_ranks[i]] - total
                out[i, 1] = total
    return out_array
