"""The settings of a detection run, declared once for Python, the command line and the explorer."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from ._utils.limits import MAX_NUMBER, check, shown
from ._utils.options import lists_fields
from ._utils.text import refuse_unknown
from ._utils.units import COUNTS, in_unit
from .errors import SettingsError

_Class = TypeVar("_Class", bound=type)

METHOD_NAMES = ["bandpass", "matched"]  # A new `Detector` adds its own.
NOISE_MODELS = ("auto", "poisson", "running", "instrument", "measured")
PER_AXIS = ("f_low", "f_high", "kernel_length")
# Settings that act only on the filtered signal. A change in any other means filtering again.
_AFTER_FILTERING = frozenset(
    ("t_high", "t_low", "min_voxels", "min_frames", "margin", "keep_ghosts", "false_alarms")
) | {"skip_reliability"}


class StoredMethod(str):
    """The method of a stored result, which is accepted even if its code is not here."""


def _setting(
    default: Any, label: str, text: str, methods: Sequence[str] = ("bandpass",), **more: Any
) -> Any:
    metadata = {"label": label, "help": text, "methods": methods, **more}
    return dataclasses.field(default=default, metadata=metadata)


def _limit(label: str, text: str, unit: str) -> Any:
    return _setting(0.0, label, f"{text}, in {unit}. 0 is no limit.", ("matched",), unit=unit)


def with_method(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the method that some settings imply: one that only the band-pass has chooses it."""
    for field in dataclasses.fields(Settings):
        if field.name in given and field.metadata["methods"] == ("bandpass",):
            return {"method": "bandpass", **given}
    return dict(given)


def _implies_method(kind: _Class) -> _Class:
    """Pass the keywords through `with_method`, since a dataclass forgets which were given."""
    init = vars(kind)["__init__"]
    implying = functools.wraps(init)(lambda self, **given: init(self, **with_method(given)))
    kind.__init__ = implying  # type: ignore[misc]
    return kind


@lists_fields
@_implies_method
@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `detect` takes as keywords, or whole as ``settings=``.

    The method is "matched", unless you name the other or give a setting that only the band-pass
    has. The band-pass's defaults are the paper's. `f_low`, `f_high` and `kernel_length` take one
    value, or three for (t, y, x).

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics.

    Examples
    --------
    >>> import brightcore as bc
    >>> settings = bc.Settings(t_high=12)
    >>> bc.Settings().method, settings.method
    ('matched', 'bandpass')
    >>> settings.replace(min_frames=3).changed()
    {'t_high': 12.0, 'min_frames': 3}
    """

    method: str = _setting(
        "matched",
        "Method",
        "matched finds more, and measures with less bias. bandpass is the paper's detector, and "
        "any of its own settings chooses it.",
        METHOD_NAMES,
        choices=METHOD_NAMES,
    )
    f_low: float | tuple[float, ...] = _setting(
        0.09, "Low frequency", "Fraction of Nyquist. Raise it to reject wide, slow changes."
    )
    f_high: float | tuple[float, ...] = _setting(
        0.40, "High frequency", "Fraction of Nyquist. Lower it to reject more pixel noise."
    )
    kernel_length: int | tuple[int, ...] = _setting(
        21, "Kernel length", "Taps in the filter, an odd number. More give a sharper band."
    )
    t_high: float = _setting(
        9.0, "High threshold", "An event needs a core above this many times the filtered noise."
    )
    t_low: float = _setting(
        7.0, "Low threshold", "Cores grow into the voxels above this many times the noise."
    )
    min_voxels: int = _setting(25, "Minimum volume", "Cores with fewer voxels are dropped.")
    min_frames: int = _setting(5, "Minimum duration", "Cores that span fewer frames are dropped.")
    margin: int = _setting(
        7, "Margin", "Voxels round a core's box in which it grows and finds its background."
    )
    rescale: bool = _setting(
        False,
        "Carry to this cadence and scale",
        "Take the band and the size cuts as meant for the paper's 9.5 s and 0.166 arcsec, and "
        "carry them to the data's own steps.",
    )
    noise: str = _setting(
        "auto",
        "Noise model",
        "poisson: root of the mean counts; running: of a running mean; instrument: from gain "
        "and read noise; measured: from the data. auto is poisson for counts, else measured.",
        choices=NOISE_MODELS,
    )
    noise_floor: float = _setting(
        1.0,
        "Noise floor",
        "The minimum noise of a pixel in DN, under poisson and running.",
        unit=COUNTS,
    )
    keep_ghosts: bool = _setting(
        False,
        "Keep ghosts",
        "Keep, flagged, the filters' echoes, steady points, and matched's particle hits.",
        ("bandpass", "matched"),
    )
    false_alarms: float = _setting(
        0.02,
        "False alarms",
        "False events expected in a million voxels of pure noise. It sets the threshold.",
        ("matched",),
    )
    min_lifetime: float = _limit("Shortest lifetime", "The least duration to keep", "s")
    max_lifetime: float = _limit("Longest lifetime", "The greatest duration to keep", "s")
    min_size: float = _limit("Smallest size", "The least diameter to keep", "arcsec")
    max_size: float = _limit("Largest size", "The greatest diameter to keep", "arcsec")
    limits_in: str = _setting(
        "physical",
        "Unit of the limits",
        "physical: lifetimes in s and sizes in arcsec. samples: in frames and pixels.",
        ("matched",),
        choices=("physical", "samples"),
    )
    skip_reliability: bool = _setting(
        False, "Skip the reliability", "Spare the matched search that judges each event."
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        for low, high, length in zip(*(self.per_axis(name) for name in PER_AXIS), strict=True):
            _need(
                low < high,
                f"f_low ({low:g}) must be below f_high ({high:g}). Lower f_low or raise f_high.",
            )
            _need(
                low >= 0 and high <= 1,
                f"f_low ({low:g}) and f_high ({high:g}) are fractions of the Nyquist frequency. "
                "Give values from 0 to 1.",
            )
            _need(
                3 <= length <= 201 and length % 2 == 1,
                f"kernel_length is {length}. Give an odd number from 3 to 201.",
            )
        _need(
            self.t_low <= self.t_high,
            f"t_low ({self.t_low:g}) is above t_high ({self.t_high:g}). "
            "Lower t_low or raise t_high.",
        )
        for name in ("t_low", "min_voxels", "min_frames", "margin", "noise_floor", "false_alarms"):
            value = getattr(self, name)
            _need(value > 0, f"{name} is {value:g}. Give a number above 0.")
        for name in ("lifetime", "size"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            _need(0 <= low <= (high or low), f"Give min_{name} and max_{name} from 0 up, in order.")
        _need(
            self.false_alarms <= 100,
            f"false_alarms is {self.false_alarms:g}, too high to mean much. Give 100 or less.",
        )

    def per_axis(self, name: str) -> tuple[Any, ...]:
        """Return a setting's values along (t, y, x)."""
        value = getattr(self, name)
        return value if isinstance(value, tuple) else (value,) * 3

    def replace(self, **changes: Any) -> "Settings":
        """Return a copy with changes. An unknown name is an error that suggests the right one."""
        refuse_unknown(changes, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **with_method(changes))

    def changed(self) -> dict[str, Any]:
        """Return the fewest keywords that give these settings."""
        changes = {name: v for name, v in vars(self).items() if v != getattr(Settings, name)}
        changes.pop("method", None)
        if with_method(changes).get("method", Settings.method) == self.method:
            return changes
        return {"method": self.method, **changes}

    def stated(self) -> dict[str, Any]:
        """Return `changed` with the method always named, for whatever is stored or shared."""
        return {"method": self.method, **self.changed()}

    def unused(self) -> list[str]:
        """Return the changed settings that the chosen method does not have."""
        return [name for name in self.changed() if name in self.foreign()]

    def foreign(self) -> list[str]:
        """Return the names of the settings that only other methods have."""
        fields = dataclasses.fields(self)[1:]  # The first is the method itself.
        return [field.name for field in fields if self.method not in field.metadata["methods"]]


def filter_key(settings: Settings) -> tuple[Any, ...]:
    """Return a key that is equal for two sets of settings that filter a cube alike."""
    ignored = _AFTER_FILTERING.union(settings.foreign())
    return tuple(value for name, value in vars(settings).items() if name not in ignored)


def settings_from(
    settings: Settings | None, changes: Mapping[str, Any], base: Settings | None = None
) -> Settings:
    """Lay a caller's keywords over its `settings=`, or else over `base`, or else the defaults."""
    if not isinstance(settings, Settings | None):
        raise SettingsError(
            f"settings is {shown(settings)}. Give a Settings, or give each setting as a keyword."
        )
    return (settings or base or Settings()).replace(**changes)


def _need(condition: bool, message: str) -> None:
    if not condition:
        raise SettingsError(message)


def _checked(field: dataclasses.Field, value: Any) -> Any:
    """Return the value as a plain Python object of the default's type."""
    name = field.name
    kind = type(field.default)
    value = in_unit(name, value, field.metadata.get("unit"))
    value = value.tolist() if hasattr(value, "tolist") else value
    if kind is str:
        choices = field.metadata["choices"]
        _need(
            isinstance(value, str) and (value in choices or isinstance(value, StoredMethod)),
            f"{name} is {shown(value)}. Choose from: {', '.join(choices)}.",
        )
        return str(value) if value in choices else value
    if kind is bool:
        _need(isinstance(value, bool), f"{name} is {shown(value)}. Give true or false.")
        return value
    if name in PER_AXIS and isinstance(value, list | tuple):
        _need(len(value) == 3, f"{name} has {len(value)} values. Give one, or three for t, y, x.")
        values = tuple(_number(name, kind, each) for each in value)
        return values if len(set(values)) > 1 else values[0]
    return _number(name, kind, value)


def _number(name: str, kind: type, value: Any) -> Any:
    number = isinstance(value, Real) and not isinstance(value, bool)
    _need(number, f"{name} is {shown(value)}. Give a number.")
    low = -MAX_NUMBER if -MAX_NUMBER <= value < 0 else 0  # a negative one has its own message
    check(name, value, low, MAX_NUMBER, remedy="Give a number of a usual size.")
    _need(kind(value) == value, f"{name} is {shown(value)}. Give a whole number.")
    return kind(value)


PAPER = Settings(method="bandpass")  # the settings of Humphries, Morgan & Kuridze (2021)
