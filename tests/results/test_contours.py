import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from brightcore.results.contours import outlines


def test_a_block_has_four_sides():
    found = outlines(np.array([[0, 0, 0, 0], [0, 7, 7, 7]]))
    assert set(found.label) == {7}
    assert {(*x, *y) for x, y in zip(found.x, found.y, strict=True)} == {
        (0.5, 3.5, 0.5, 0.5),
        (0.5, 3.5, 1.5, 1.5),
        (0.5, 0.5, 0.5, 1.5),
        (3.5, 3.5, 0.5, 1.5),
    }
    x, y = found.path()
    assert np.isnan(x[2::3]).all() and len(x) == len(y) == 12


@given(
    arrays(np.int32, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(0, 3))
)
def test_each_contour_encloses_exactly_its_pixels(labels):
    found = outlines(labels)
    y, x = (index[..., None] for index in np.indices(labels.shape))
    for label in (1, 2, 3):
        xs, ys = found.x[found.label == label], found.y[found.label == label]
        rightwards = ((xs[:, 0] > x) & (ys[:, 0] < y) & (y < ys[:, 1])).sum(axis=-1)
        upwards = ((ys[:, 0] > y) & (xs[:, 0] < x) & (x < xs[:, 1])).sum(axis=-1)
        assert (rightwards % 2 == (labels == label)).all()
        assert (upwards % 2 == (labels == label)).all()
