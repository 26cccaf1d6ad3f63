"""Trace the contours of labelled regions, along the edges of their pixels."""

from typing import NamedTuple

import numpy as np


class Outlines(NamedTuple):
    """Holds straight pieces of contour: a label for each, and its ends as (n, 2) arrays."""

    label: np.ndarray
    x: np.ndarray
    y: np.ndarray

    def path(self, keep: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Join the chosen pieces into one line with NaN between, which draws far faster."""
        ends = np.array([self.x[keep], self.y[keep]], np.float32)
        x, y = np.insert(ends, 2, np.nan, axis=2)
        return x.ravel(), y.ravel()


def outlines(labels: np.ndarray) -> Outlines:
    """Outline every region of a 2-D label image (0 = none), holes included.

    Pixel centres are at whole numbers. A contour encloses exactly its region's pixels, and
    regions that touch each keep their own.
    """
    padded = np.pad(labels, 1)
    flat = padded.ravel()
    width = padded.shape[1]
    by_row = np.flatnonzero(flat != 0)
    by_column = by_row[np.argsort(by_row % width, kind="stable")]

    pieces = []
    for pixels, along, across in ((by_row, 1, width), (by_column, width, 1)):
        for side in (-1, 1):
            edge = pixels[flat[pixels] != flat[pixels + side * across]]
            # Neighbours that share an edge line and a label make one piece.
            breaks = np.ones(edge.size + 1, dtype=bool)
            breaks[1:-1] = (np.diff(edge) != along) | (np.diff(flat[edge]) != 0)
            ends = np.column_stack([edge[breaks[:-1]], edge[breaks[1:]]])
            lengthwise = np.array([-0.5, 0.5])
            dx, dy = (lengthwise, side / 2) if along == 1 else (side / 2, lengthwise)
            pieces.append((flat[ends[:, 0]], ends % width - 1 + dx, ends // width - 1 + dy))
    return Outlines(*map(np.concatenate, zip(*pieces, strict=True)))
