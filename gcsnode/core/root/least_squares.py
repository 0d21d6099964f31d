"""Weighted least squares on a connected graph: node values from noisy differences."""

from collections.abc import Sequence

Edge = tuple[int, int]

# Up to here plain Python takes a few milliseconds, and spares the root SciPy's 36 MB.
_SMALL = 100
_ITERATIONS = 120


def fit_differences(
    size: int, edges: Sequence[Edge], differences: Sequence[float], weights: Sequence[float]
) -> list[float]:
    """The x with x[0] = 0 that minimizes the sum of weight * (x[v] - x[w] - difference) ** 2."""
    loads = [0.0] * size
    for (first, second), difference, weight in zip(edges, differences, weights, strict=True):
        loads[first] += weight * difference
        loads[second] -= weight * difference
    solve = _eliminate if size <= _SMALL else _solve_sparse
    return solve(edges, weights, loads)


def _eliminate(edges: Sequence[Edge], weights: Sequence[float], loads: list[float]) -> list[float]:
    """Gaussian elimination on the graph's Laplacian, always at the node with the fewest links."""
    rows: list[dict[int, float]] = [{} for _ in loads]
    for (first, second), weight in zip(edges, weights, strict=True):
        rows[first][second] = rows[second][first] = rows[first].get(second, 0.0) + weight
    order, left = [], set(range(1, len(loads)))
    while left:
        node = min(left, key=lambda candidate: len(rows[candidate]))
        left.remove(node)
        order.append(node)
        total = sum(rows[node].values())
        for other, weight in rows[node].items():
            row, share = rows[other], weight / total
            del row[node]
            loads[other] += share * loads[node]
            for third, third_weight in rows[node].items():
                if third != other:
                    row[third] = row.get(third, 0.0) + share * third_weight
    values = [0.0] * len(loads)
    for node in reversed(order):
        pull = sum(weight * values[other] for other, weight in rows[node].items())
        values[node] = (loads[node] + pull) / sum(rows[node].values())
    return values


def _solve_sparse(
    edges: Sequence[Edge], weights: Sequence[float], loads: list[float]
) -> list[float]:
    """Iteration is quick on well-mixed graphs, and factoring on long and flat ones."""
    import numpy
    from scipy import sparse
    from scipy.sparse import linalg

    first, second = numpy.array(edges).T
    links = sparse.coo_matrix((weights, (first, second)), shape=(len(loads), len(loads)))
    links = (links + links.T).tocsc()
    degrees = numpy.asarray(links.sum(axis=1)).ravel()
    laplacian, right = (sparse.diags(degrees) - links).tocsc()[1:, 1:], numpy.array(loads[1:])
    scaling = sparse.diags(1 / degrees[1:])
    values, unfinished = linalg.cg(laplacian, right, rtol=1e-9, maxiter=_ITERATIONS, M=scaling)
    if unfinished:
        values = linalg.spsolve(laplacian, right, permc_spec="MMD_AT_PLUS_A")
    return [0.0, *values.tolist()]
