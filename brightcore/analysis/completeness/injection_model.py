"""Which events to plant: blurred copies of those in the catalogue, and fainter ones too.

An event is a brightness and a form. A form is four numbers: ln(width), ln(duration), sqrt(speed)
and asinh(background / noise). The last is not drawn, but found where the event lands.
Brightnesses here are natural logarithms.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...columns import Flag
from ...results.result import Result

FORM = ["form_size", "form_time", "form_speed", "form_background"]
USUAL_FORM = np.array([np.log(1.3), np.log(2.0), 0.7, 0])  # for a catalogue too small to copy
MIN_SCATTER = np.array([0.15, 0.25, 0.2, 0.2])  # of each part of a form, added in quadrature
MIN_EVENTS = 10  # A smaller catalogue is not copied.
BLUR = 0.5  # Each copy's form gets Gaussian noise of this fraction of the scatter.
RANK_SIGMA = 0.15  # A copy is of an event about this near in brightness rank, from 0 to 1.
# Bright events crowd a cube, so above the median the number in a decade is amplitude**-FALL.
FALL = 0.7
FAINTER = 3  # Planted amplitudes start this many times below the catalogue's 10th percentile.
BRIGHTER = 40  # They end at most this many times above its median.


def apparent_forms(result: Result, noise: float) -> pd.DataFrame:
    """Measure each event's form. For a bright Gaussian, width and duration are its sigmas."""
    events = result.events
    light = result.tracks[["max_brightness", "total_brightness"]].clip(lower=0)
    sums = light.groupby(result.tracks["event_id"]).sum().reindex(events.index)
    area = sums["total_brightness"] / sums["max_brightness"]
    frames = sums["max_brightness"] / events["max_brightness"]
    forms = [
        0.5 * np.log(area.fillna(1).clip(1, 1e4) / (2 * np.pi)),
        np.log(frames.fillna(1).clip(1, 1e4) / np.sqrt(2 * np.pi)),
        np.sqrt(events["fitted_speed_px_frame"].fillna(0).clip(upper=4)),
        np.arcsinh(events["background"].fillna(0) / noise),
    ]
    real = (events["max_brightness"] > 0) & (events["flags"] & Flag.GHOST.value == 0)
    return events[["max_brightness", "flags"]].assign(**dict(zip(FORM, forms, strict=True)))[real]


@dataclass(frozen=True)
class InjectionModel:
    """The distribution of planted events."""

    noise: float
    faintest: float
    typical: float
    brightest: float
    brightness: np.ndarray  # of the events to copy, rising
    forms: np.ndarray
    form: np.ndarray  # at the typical brightness
    trend: np.ndarray
    scatter: np.ndarray

    @classmethod
    def from_catalogue(cls, catalogue: pd.DataFrame, noise: float) -> "InjectionModel":
        """Fit the range of brightness, and the trend of form with brightness, to a catalogue."""
        if len(catalogue) < MIN_EVENTS:
            low, typical, high = np.log(noise * np.array([2, 30, 300]))
            copied = np.array([typical]), USUAL_FORM[None]
            usual = USUAL_FORM, 0 * USUAL_FORM, 4 * MIN_SCATTER
            return cls(noise, low, typical, high, *copied, *usual)
        catalogue = catalogue.sort_values("max_brightness")
        brightness = np.log(catalogue["max_brightness"].to_numpy(float))
        low, typical, high = np.quantile(brightness, [0.1, 0.5, 1])
        high = min(high + np.log(2), typical + np.log(BRIGHTER))
        forms = catalogue[FORM].to_numpy()
        design = np.column_stack([np.ones(len(forms)), soft_clip(brightness - typical)])
        form, trend = _ridge(design, forms)
        scatter = np.hypot((forms - design @ [form, trend]).std(axis=0), MIN_SCATTER)
        low -= np.log(FAINTER)
        return cls(noise, low, typical, high, brightness, forms, form, trend, scatter)

    def calibrated(self, planted: pd.DataFrame, caused: pd.DataFrame) -> "InjectionModel":
        """Return a model whose forms are corrected for the bias of measurement.

        The bias is learnt by regression, from how some planted events were measured.
        """
        caused = caused.sort_values("max_brightness").drop_duplicates("planted_id", keep="last")
        if min(len(caused), len(self.forms)) < MIN_EVENTS:
            return self

        def design(brightness: np.ndarray, forms: np.ndarray) -> np.ndarray:
            lean = soft_clip(brightness - self.typical)
            return np.column_stack([lean**0, lean, lean**2, self.deviation(brightness, forms)])

        apparent = caused[FORM].to_numpy()
        error = planted.loc[caused["planted_id"], FORM].to_numpy() - apparent
        rule = _ridge(design(np.log(caused["max_brightness"].to_numpy()), apparent), error)
        forms = self.forms + design(self.brightness.clip(max=self.brightest), self.forms) @ rule
        return replace(self, forms=forms)

    def deviation(self, brightness: np.ndarray, forms: np.ndarray) -> np.ndarray:
        """Return how far forms lie from the trend, in units of the scatter, up to 2.5."""
        usual = self.form + np.outer(soft_clip(brightness - self.typical), self.trend)
        return soft_clip((forms - usual) / self.scatter)

    def log_share(self, brightness: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density of planted brightnesses, up to a constant."""
        return -FALL * np.maximum(brightness - self.typical, 0)

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw `n` events without positions, by stratified sampling in brightness."""
        levels = np.linspace(self.faintest, self.brightest, 2000)
        share = np.cumsum(np.exp(self.log_share(levels)))
        strata = (rng.permutation(n) + rng.random(n)) / n
        brightness = np.interp(strata, (share - share[0]) / (share[-1] - share[0]), levels)

        count = len(self.brightness)
        rank = np.searchsorted(self.brightness, brightness) / count + rng.normal(0, RANK_SIGMA, n)
        copied = (count * (1 - abs(1 - abs(rank)))).astype(int).clip(0, count - 1)  # reflected
        lean = soft_clip(brightness - self.typical) - soft_clip(
            self.brightness[copied] - self.typical
        )
        forms = self.forms[copied] + np.outer(lean, self.trend)
        forms += rng.normal(0, BLUR * self.scatter, forms.shape)
        # Beyond these limits events are no harder or easier to find, only slower to draw.
        width = np.exp(forms[:, 0].clip(np.log(0.25), max(self.form[0] + 1.5, np.log(4))))
        sigma_t = np.exp(forms[:, 1].clip(np.log(0.15), max(self.form[1] + 1.5, np.log(20))))
        speed = forms[:, 2].clip(0, 2) ** 2
        heading = rng.uniform(0, 2 * np.pi, n)
        return pd.DataFrame(
            {
                "amplitude": np.exp(brightness),
                "sigma_t": sigma_t,
                "sigma_y": width,
                "sigma_x": width,
                "vy": speed * np.sin(heading),
                "vx": speed * np.cos(heading),
                **dict(zip(FORM, forms.T, strict=True)),
            }
        )


def soft_clip(excess: np.ndarray) -> np.ndarray:
    """Limit values smoothly to ±2.5, so that outliers do not rule a fit."""
    return 2.5 * np.tanh(excess / 2.5)


def _ridge(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit by ridge regression, with no penalty on the first term, which is the intercept."""
    penalty = np.diag([0] + [2] * (design.shape[1] - 1))
    return np.linalg.solve(design.T @ design + penalty, design.T @ values)
