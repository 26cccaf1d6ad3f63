import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import brightcore as bc
from brightcore.powerlaws import NotEnough, fit_column
from brightcore.powerlaws.cutoff import scaled_zeta

seeds = st.integers(0, 10**6)


@given(st.floats(1.05, 30), st.integers(1, 10**5))
def test_zeta_is_scipys(alpha, q):
    assert scaled_zeta(alpha, float(q)) == pytest.approx(
        special.zeta(alpha, q) * float(q) ** alpha, 1e-7
    )


@given(seeds)
def test_the_quick_search_finds_what_an_exhaustive_one_does(seed):
    values = np.sort(np.random.default_rng(seed).pareto(1.5, 400))
    fits = []
    for i, xmin in enumerate(values[:-49]):
        tail = values[i:] / xmin
        alpha = 1 + 1 / np.log(tail).mean()
        gaps = 1 - tail ** (1 - alpha) - np.arange(len(tail)) / len(tail)
        fits.append((max(gaps.max(), 1 / len(tail) - gaps.min()), xmin, alpha))
    fit = bc.fit_power_law(values, bootstrap=0)
    assert (fit.ks_distance, fit.xmin, fit.alpha) == pytest.approx(min(fits))


SAMPLES = {
    "curved": lambda rng: rng.pareto(1.5, 400),
    "log-normal": lambda rng: rng.lognormal(0, 1, 400),
    "zipf": lambda rng: rng.zipf(2.2, 1000),
    "whole log-normal": lambda rng: np.ceil(rng.lognormal(1, 1, 1000)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_the_powerlaw_package_agrees(name):
    values = SAMPLES[name](np.random.default_rng(3))
    fit = bc.fit_power_law(values, bootstrap=0)
    with warnings.catch_warnings(action="ignore"):
        powerlaw = pytest.importorskip("powerlaw")
        options = {"discrete": bool(fit.step), "estimate_discrete": False, "verbose": 0}
        options["parameter_ranges"] = {"alpha": [1, 10]}
        free, fixed = (
            powerlaw.Fit(values, **options),
            powerlaw.Fit(values, xmin=fit.xmin, **options),
        )
        ratio, p = fixed.distribution_compare("power_law", "lognormal", normalized_ratio=True)
        assert fit.alpha == pytest.approx(fixed.power_law.alpha, abs=1e-3)
        # Its KS distance looks at one side of each step, so its cut-off can be a neighbour.
        assert fit.alpha == pytest.approx(free.alpha, abs=fit.alpha_error / 2)
    assert (fit.lognormal_ratio, fit.lognormal_p) == pytest.approx((ratio, p), abs=0.05)


@pytest.mark.parametrize("alpha", [1.5, 2.0, 3.0])
def test_known_slopes_above_a_body_that_is_no_power_law(alpha):
    rng = np.random.default_rng(0)
    values = np.r_[rng.uniform(0, 10, 5000), 10 * (1 + rng.pareto(alpha - 1, 5000))]
    fit = bc.fit_power_law(values, bootstrap=20)
    assert fit.alpha == pytest.approx(alpha, abs=3 * fit.alpha_error) and fit.alpha_error < 0.1
    assert 9 < fit.xmin < 40


def test_whole_numbers_are_fitted_as_discrete():
    values = np.random.default_rng(0).zipf(2.5, 20_000)
    assert bc.fit_power_law(values, bootstrap=0).alpha == pytest.approx(2.5, abs=0.04)
    assert bc.fit_power_law(values, xmin=1, discrete=False, bootstrap=0).alpha > 4


@pytest.mark.parametrize("discrete", [False, True])
def test_errors_and_p_values_are_calibrated(discrete):
    rng = np.random.default_rng(5)
    samples = rng.zipf(2.2, (60, 300)) if discrete else 1 + rng.pareto(1.2, (60, 300))
    fits = [bc.fit_power_law(values, bootstrap=30, seed=i) for i, values in enumerate(samples)]
    assert 0.6 < np.std([(fit.alpha - 2.2) / fit.alpha_error for fit in fits]) < 1.25
    assert stats.kstest([fit.p_value for fit in fits], "uniform").pvalue > 0.005


def test_a_log_normal_is_told_from_a_power_law():
    values = np.random.default_rng(0).lognormal(0, 1, 3000)
    fit = bc.fit_power_law(values, xmin=1, bootstrap=20)
    assert (fit.xmin, fit.n_tail, fit.p_value) == (1, (values >= 1).sum(), 0)
    assert str(fit).endswith("a poor fit (p < 0.05). A log-normal fits better.")


@pytest.mark.parametrize(
    "values", [[], np.arange(1.5, 50), [7.5] * 500, [1, 2, 3] * 100, [np.nan, -1, 0, np.inf] * 50]
)
def test_too_little_gives_no_number(values):
    fit = bc.fit_power_law(values)
    assert isinstance(fit, NotEnough) and not fit and not hasattr(fit, "alpha")
    assert str(fit).startswith("Not enough events")


@pytest.mark.parametrize("discrete", [False, True])
def test_expected_counts_follow_the_histogram(discrete):
    rng = np.random.default_rng(0)
    values = rng.zipf(2, 50_000) if discrete else 1 + rng.pareto(1, 50_000)
    edges = [1, 2, 3.5, 4.5, 10, 50]
    expected = bc.fit_power_law(values, xmin=2, bootstrap=0).expected_counts(edges)
    assert np.isnan(expected[0])
    np.testing.assert_allclose(expected[1:], np.histogram(values, edges)[0][1:], rtol=0.06)


def test_seconds_are_fitted_as_whole_frames():
    result = bc.detect(bc.simulate(shape=(60, 150, 150), n_events=250).cube)
    frames, seconds = (fit_column(result, f"duration_{u}", bootstrap=0) for u in ("frames", "s"))
    assert frames.step == 1 and seconds.alpha == frames.alpha
    assert (seconds.step, seconds.xmin) == pytest.approx((9.46, 9.46 * frames.xmin))
    assert not fit_column(result, "area_px", ids=range(1, 50))
    with pytest.raises(bc.SettingsError, match="not a numeric column"):
        fit_column(result, "colour")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["a"], {}, "numbers"),
        (np.ones((9, 9)), {}, "2 axes"),
        ([1.5], {"discrete": True}, "multiples of a step"),
        ([1], {"xmin": 0}, "xmin"),
        ([1], {"bootstrap": 3}, "bootstrap"),
    ],
)
def test_bad_input_is_explained(values, options, message):
    with pytest.raises(bc.BrightcoreError, match=message):
        bc.fit_power_law(values, **options)


@pytest.mark.parametrize(("alpha", "xmin"), [(2.0, 1), (3.0, 1), (4.0, 3), (2.5, 20)])
def test_a_discrete_fit_states_the_error_of_a_discrete_law(alpha, xmin):
    values = stats.zipf.rvs(alpha, size=200_000, random_state=1)
    fit = bc.fit_power_law(values, xmin=xmin, bootstrap=0)
    # The information in a value is the variance of its logarithm.
    k = np.arange(xmin, 3 * 10**6)
    weights = k**-fit.alpha
    variance = np.cov(np.log(k), aweights=weights, ddof=0)
    assert fit.alpha_error == pytest.approx((fit.n_tail * variance) ** -0.5, rel=2e-3)


@pytest.mark.parametrize(("step", "wobble"), [(12, 0), (6.97, 0), (1e-3, 0), (9.46, 0.01)])
@pytest.mark.parametrize("least", [1, 5])
def test_multiples_of_a_step_give_the_slope_of_their_counts(step, wobble, least):
    rng = np.random.default_rng(1)
    counts = rng.zipf(2.5, 20_000)
    counts = counts[counts >= least]
    right = bc.fit_power_law(counts, xmin=least + 1, bootstrap=0)
    values = (counts + rng.normal(0, wobble, len(counts))) * step
    fit = bc.fit_power_law(values, xmin=(least + 1) * step, bootstrap=0)
    assert (fit.alpha, fit.n_tail) == (pytest.approx(right.alpha, abs=0.01), right.n_tail)
    assert (fit.step, fit.xmin) == pytest.approx((step, (least + 1) * step), rel=0.01)


@pytest.mark.parametrize("slope", [1.3, 2.5, 30])
def test_continuous_values_have_no_step(slope):
    for seed in range(20):
        values = 7 * (1 + np.random.default_rng(seed).pareto(slope - 1, 60))
        assert bc.fit_power_law(values, bootstrap=0).step == 0
