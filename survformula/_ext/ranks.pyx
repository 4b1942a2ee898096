"""Weighted counts of smaller and larger values, in O(n log n)."""

import numpy as np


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
    if not (
        point_bounds.shape[0] == steps + 1
        and point_bounds[steps] == point_ranks.shape[0] == weights.shape[0]
        and query_bounds[steps] == query_ranks.shape[0]
    ):
        raise ValueError("the arrays differ in length")
    for ranks in (np.asarray(point_ranks), np.asarray(query_ranks)):
        if len(ranks) and not 0 <= ranks.min() <= ranks.max() < size:
            raise ValueError("a rank lies outside its range")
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
