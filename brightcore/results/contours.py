"""Contours of labelled regions, along the edges of their pixels."""

from typing import NamedTuple

import numpy as np


class Outlines(NamedTuple):
    """Straight pieces of contour: a label for each, and its ends as (n, 2) arrays."""

    label: np.ndarray
    x: np.ndarray
    y: np.ndarray

    def path(self, keep: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The chosen pieces as one NaN-separated line, which draws far faster than many."""
        x, y = self.x[keep], self.y[keep]
        path = np.full((2, len(x), 3), np.nan, dtype=np.float32)
        path[0, :, :2], path[1, :, :2] = x, y
        return path[0].ravel(), path[1].ravel()


def outlines(labels: np.ndarray) -> Outlines:
    """Outline every region of a 2-D label image (0 = none), holes included.

    Pixel centres are at whole numbers. A contour encloses exactly its region's pixels, and
    regions that touch each keep their own.
    """
    padded = np.pad(labels, 1)
    flat, width = padded.ravel(), padded.shape[1]
    by_row = np.flatnonzero(flat != 0)
    by_column = by_row[np.argsort(by_row % width, kind="stable")]

    label, x, y = [], [], []
    for pixels, along, across in ((by_row, 1, width), (by_column, width, 1)):
        for side in (-1, 1):
            edge = pixels[flat[pixels] != flat[pixels + side * across]]
            # Neighbours that share an edge line and a label make one piece.
            breaks = np.ones(edge.size + 1, dtype=bool)
            breaks[1:-1] = (np.diff(edge) != along) | (np.diff(flat[edge]) != 0)
            ends = np.column_stack([edge[breaks[:-1]], edge[breaks[1:]]])
            lengthwise, sideways = np.array([-0.5, 0.5]), side / 2
            label.append(flat[ends[:, 0]])
            x.append(ends % width - 1 + (lengthwise if along == 1 else sideways))
            y.append(ends // width - 1 + (sideways if along == 1 else lengthwise))
    return Outlines(np.concatenate(label), np.concatenate(x), np.concatenate(y))
