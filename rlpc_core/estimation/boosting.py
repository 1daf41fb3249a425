"""Gradient-boosted regression trees (Friedman 2001), grown level by level on binned columns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.signals import Array

TREES, DEPTH, RATE = 80, 5, 0.08
"""Trees × rate is about 6, by when little is left to fit. Five levels allow for interactions."""
BINS = 32
TRIED = 12
"""Each tree sees at most so many columns, drawn at random, which bounds its cost."""
LEAST_LEAF = 3
SHRINKAGE = 0.025
"""A leaf's mean is shrunk as if it held this share of the tree's rows more, all of them zero."""


class Forest(NamedTuple):
    """Full binary trees, one to a row. The children of node k are 2k + 1 and 2k + 2."""

    columns: NDArray[np.int32]
    thresholds: Array
    values: Array
    """Of every node, the leaves last."""

    def predict(self, row: Array) -> float:
        """The sum of the leaves that a row falls in."""
        return float(self.values[np.arange(len(self.values)), self._path(row)[-1]].sum())

    def contributions(self, row: Array) -> Array:
        """For each column, how far the splits on it moved the prediction."""
        path, trees = np.array(self._path(row)), np.arange(len(self.values))
        moves = np.diff(self.values[trees, path], axis=0)
        columns = self.columns[trees, path[:-1]]
        return np.bincount(columns.ravel(), moves.ravel(), len(row)).astype(float)

    def _path(self, row: Array) -> list[NDArray[Any]]:
        trees, above = np.arange(len(self.values)), row[self.columns] > self.thresholds
        path = [np.zeros_like(trees)]
        for _ in range(DEPTH):
            path.append(2 * path[-1] + 1 + above[trees, path[-1]])
        return path


def boost(rows: Array, targets: Array, seed: int) -> Forest:
    """Fit the targets by least squares. Each tree learns from a random half of the rows."""
    random, (count, width) = np.random.default_rng(seed), rows.shape
    ordered, below = np.sort(rows, axis=0), np.arange(1, BINS) * (count - 1) // BINS
    edges = ((ordered[below] + ordered[below + 1]) / 2).T
    binned = np.array([np.searchsorted(*each) for each in zip(edges, rows.T, strict=True)]).T
    inner, left = 2**DEPTH - 1, targets.copy()
    forest = Forest(
        np.zeros((TREES, inner), np.int32),
        np.zeros((TREES, inner)),
        np.zeros((TREES, 2 * inner + 1)),
    )
    merit, tried = np.zeros(width), min(TRIED, max(1, round(0.7 * width)))
    for tree in range(TREES):
        odds = 1 + 2 * width * merit / max(merit.sum(), 1e-300)
        columns = np.argsort(random.exponential(size=width) / odds)[:tried]
        taught = random.permutation(count)[: (count + 1) // 2]
        split, bins, values, gains, leaves = _grow(binned[:, columns], left, taught)
        forest.columns[tree] = split = columns[split]
        cut = edges[split, np.minimum(bins, BINS - 2)]
        forest.thresholds[tree] = np.where(bins < BINS - 1, cut, np.finfo(float).max)
        forest.values[tree] = RATE * values
        merit += np.bincount(split, gains, width)
        left -= forest.values[tree, leaves]
    return forest


def _grow(binned: NDArray[Any], targets: Array, taught: NDArray[Any]) -> list[NDArray[Any]]:
    """A tree: its nodes' columns, last bins on the left, values and gains, and each row's leaf."""
    (count, width), padding = binned.shape, max(SHRINKAGE * len(taught), LEAST_LEAF)
    cells, weights = binned[taught] + BINS * np.arange(width), targets[taught].repeat(width)
    nodes, everyone, found = np.zeros(count, int), np.arange(count), []
    for depth in range(DEPTH):
        shape, size = (2**depth, width, BINS), 2**depth * width * BINS
        at = (cells + nodes[taught, None] * (width * BINS)).ravel()
        sums = np.bincount(at, weights, size).reshape(shape).cumsum(2)
        counts = np.bincount(at, None, size).reshape(shape).cumsum(2)
        total, held = sums[:, :1, -1:], counts[:, :1, -1:]
        others = held - counts
        gains = sums**2 / (counts + padding) + (total - sums) ** 2 / (others + padding)
        gains *= np.minimum(counts, others) >= LEAST_LEAF
        gains = gains.reshape(2**depth, -1)
        value = (total / (held + padding)).ravel()
        column, last = np.divmod(gains.argmax(1), BINS)
        gain = np.maximum(gains.max(1) - value * total.ravel(), 0.0)
        last[gain == 0] = BINS - 1
        found.append((column, last, value, gain))
        nodes = 2 * nodes + (binned[everyone, column[nodes]] > last[nodes])
    column, last, value, gain = map(np.concatenate, zip(*found, strict=True))
    leaves = np.bincount(nodes[taught], targets[taught], 2**DEPTH)
    leaves = leaves / (np.bincount(nodes[taught], None, 2**DEPTH) + padding)
    return [column, last, np.append(value, leaves), gain, nodes + 2**DEPTH - 1]
