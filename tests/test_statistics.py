import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from scipy.optimize import linprog

from brightcore import statistics as stats

seeds = st.integers(0, 10_000)


@given(seeds, st.integers(3, 40), st.booleans())
def test_the_line_is_as_good_as_linear_programming_finds(seed, n, ties):
    rng = np.random.default_rng(seed)
    x = np.append([0, 1], rng.integers(0, 4, n - 2) if ties else rng.normal(size=n - 2))
    y = 5 * rng.normal() * x + rng.standard_cauchy(n)
    design = np.column_stack([x, np.ones(n), np.eye(n), -np.eye(n)])
    bounds = [(None, None)] * 2 + [(0, None)] * (2 * n)
    best = linprog([0, 0] + [1] * (2 * n), A_eq=design, b_eq=y, bounds=bounds).fun
    line = stats.fit_line(x, y)
    assert np.abs(y - line.intercept - line.gradient * x).sum() == pytest.approx(best, abs=1e-3)


def test_a_power_law_survives_outliers_and_values_off_the_log_scale():
    x = np.arange(1.0, 21)
    y = 100 * x**1.5
    y[[3, 8, 11, 12, 15]] = 1e9, 1e-3, 0, -4, np.nan
    assert stats.fit_line(x, y, log_x=True, log_y=True) == pytest.approx((1.5, 2, 17), abs=1e-4)


@pytest.mark.parametrize(("x", "y"), [([], []), ([1, 2], [1, 2]), ([2, 2, 2], [1, 2, 3])])
def test_no_line_is_invented(x, y):
    assert np.isnan(stats.fit_line(x, y).gradient)


def test_a_level_line():
    assert stats.fit_line([1, 2, 3], [4, 4, 4]) == (0, 4, 3)


@given(
    st.lists(st.floats(-1e9, 1e9, width=32) | st.integers(-3, 300) | st.just(np.nan)),
    st.booleans(),
    st.sampled_from([None, 9.46]),
)
def test_bins_hold_every_value_that_has_a_place(values, log, step):
    values = np.array(values, float)
    edges = stats.bin_edges(values, log=log, step=step)
    placed = values[values > (0 if log else -np.inf)]
    counts = np.bincount(stats.bin_index(values, edges), minlength=edges.size)[:-1]
    assert list(counts) == list(np.histogram(placed, edges)[0])
    assert counts.sum() == placed.size
    assert edges.size <= 29


@pytest.mark.parametrize("log", [False, True])
def test_whole_frames_make_no_comb(log):
    durations = np.arange(5, 61) * 9.46 + np.resize([0.2, -0.3], 56)
    counts = np.histogram(durations, stats.bin_edges(durations, log=log, step=9.46))[0]
    assert counts.min() > 0
    assert log or set(counts) == {2}
    assert list(stats.bin_edges([1, 3, 3])) == [0.5, 1.5, 2.5, 3.5]


def test_counts_means_and_classes():
    assert list(stats.active_counts([0, 1, 4], [2, 1, 4], 5)) == [1, 2, 1, 0, 1]
    assert list(stats.active_counts([], [], 2)) == [0, 0]
    assert stats.finite_mean([1, np.nan, 3, np.inf]) == 2
    assert np.isnan(stats.finite_mean([]))
    assert list(stats.fragment_class([1, 2, 3, 4, 5, 12])) == [0, 0, 1, 1, 2, 2]


@given(seeds, st.integers(3, 12))
def test_polygons_agree_with_matplotlib(seed, corners):
    rng = np.random.default_rng(seed)
    polygon, points = rng.random((corners, 2)), rng.random((200, 2))
    points[0] = np.nan
    inside = stats.inside_polygon(*points.T, *polygon.T)
    assert list(inside) == list(Path(polygon).contains_points(points))


@pytest.mark.parametrize("growth", [0, 3])
def test_the_gradients_error_is_its_scatter_over_many_samples(growth):
    rng = np.random.default_rng(4)
    x = rng.exponential(size=(300, 200))
    y = 2 * x + rng.normal(size=x.shape) * (1 + growth * x)
    lines = list(map(stats.fit_line, x, y))
    error = np.median(list(map(stats.gradient_error, x, y, lines)))
    assert error == pytest.approx(np.std([line.gradient for line in lines]), rel=0.25)
    assert np.isnan(stats.gradient_error(x[0, :9], y[0, :9]))


@pytest.mark.parametrize("most", [3, 29, 400])
@pytest.mark.parametrize("log", [False, True])
def test_one_two_and_three_fragments_have_bins_of_their_own(most, log):
    values = [1, 1, 1, 2, 2, 3, most + 1]
    edges = stats.column_bins("n_frag", values, log=log, step=None)
    assert np.histogram(values, edges)[0][:3].tolist() == [3, 2, 1]
