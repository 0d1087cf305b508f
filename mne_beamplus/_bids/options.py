"""What to compute, from keywords or a TOML file."""

import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._anatomy.cortex import CORTICAL_SPACINGS
from .._beamformer.agmn import agmn_rug
from .._beamformer.make import make_beamformer
from .._beamformer.methods import ADAPTIVE, LOADING
from .._beamformer.methods import METHODS as LINEAR
from .._beamformer.nongaussian.beamformers import md_beamformer, pd_beamformer
from .._dipoles.bounds.maps import crlb_map
from .._dipoles.music import music
from .._rhythms.offline import stft_mvdr
from .._spikes.scan import scan_spikes
from .._utils.checks import check_choice, check_positive, check_type
from .._utils.text import read_text

ESTIMATORS: dict[str, Callable] = {
    "kurtosis": scan_spikes,
    **dict.fromkeys(LINEAR, make_beamformer),
    "agmn-rug": agmn_rug,
    "pd": pd_beamformer,
    "md": md_beamformer,
    "music": music,
    "band-power": stft_mvdr,
    "crlb": crlb_map,
}
# The estimators' keywords that the run sets itself, or that a file cannot express.
RESERVED = {
    "method",
    "nulls",
    "constraints",
    "data_cov",
    "others",
    "info",
    "bem",
    "label",
    "subjects_dir",
    "n_jobs",
    "verbose",
}
FILTERS = {
    "participant_label": "sub-",
    "session_label": "ses-",
    "task": "task-",
    "run": "run-",
}
MAIN_KEYWORDS = (
    "reg",
    "pick_ori",
    "bandwidth",
    "threshold",
    "n_iter",
    "model",
    "amplitude",
)
# Two kernel densities can be compared only if they have the same bandwidth.
CONTRAST_BANDWIDTH = 3.0
CONTRASTED = (*LINEAR, "pd", "md", "band-power")  # the methods that take contrasts
CONTINUOUS = ("kurtosis", "band-power")  # and those that suit no epochs
PATHS = ("forward", "trans", "subjects_dir", "pipeline_dir")


@dataclass(frozen=True)
class Options:
    """The options of :func:`run_bids`, checked and in types that JSON holds."""

    method: list[str] = field(default_factory=lambda: ["kurtosis"])
    participant_label: list[str] | None = None
    session_label: list[str] | None = None
    task: list[str] | None = None
    run: list[str] | None = None
    variant: str | None = None
    spacing: float | str = 5.0
    band: list[float] | None = None
    conditions: list[str] | None = None
    baseline: list[float] = field(default_factory=lambda: [-1.0, 0.0])
    active: list[float] = field(default_factory=lambda: [0.0, 1.0])
    contrasts: list[list[str]] | None = None
    reject: dict[str, float] | None = None
    parcellation: str | None = None
    nulls: list[list[float]] | None = None
    noise: str = "auto"
    sensors: str = "auto"
    forward: str | None = None
    trans: str | None = None
    subjects_dir: str | None = None
    pipeline_dir: str | None = None
    montage: str | None = None
    mri: bool = False
    keywords: dict[str, dict[str, Any]] = field(default_factory=dict)

    def uses_baseline(self, method: str) -> bool:
        """Tell whether a method takes its noise covariance from the baselines.

        A contrast alone does not use them: orientations that maximise power over the baseline
        would bias it upward.
        """
        evoked = bool(self.conditions) and method in ("music", "agmn-rug", "crlb")
        return self.noise == "baseline" or (self.noise == "auto" and evoked)

    def conditions_of(self, method: str) -> list[str]:
        """Return the conditions whose trials a method needs."""
        if method == "kurtosis" and not self.uses_baseline(method):
            return []
        pairs = (self.contrasts or []) if method in CONTRASTED else []
        names = [*(self.conditions or []), *(name for pair in pairs for name in pair)]
        return list(dict.fromkeys(names))

    def defaults(self, method: str) -> dict[str, Any]:
        """Return the main settings of a method's estimator, where no keyword changes them."""
        parameters = inspect.signature(ESTIMATORS[method]).parameters
        names = [name for name in MAIN_KEYWORDS if name in parameters]
        found = {name: parameters[name].default for name in names}
        if method in ADAPTIVE or method in ("pd", "md"):
            found["reg"] = LOADING  # which "auto" means for their maps
        if method in ("pd", "md") and self.conditions_of(method):
            found["bandwidth"] = CONTRAST_BANDWIDTH
        return {} if method == "band-power" else found

    def shaping(self, method: str) -> dict[str, Any]:
        """Return the options that shape a method's result. Paths count through their files."""
        names = ["spacing", "band", "noise", "sensors"]
        if self.conditions_of(method):
            names += ["conditions", "active", "reject"]
            names += ["baseline"] if self.conditions else []
            names += ["contrasts"] if method in CONTRASTED else []
        if method in (*LINEAR, "md"):
            names.append("nulls")
        return {name: getattr(self, name) for name in names} | {
            "montage": self.montage and Path(self.montage).name,
            "keywords": self.keywords.get(method, {}),
        }

    @classmethod
    def gather(
        cls, config: str | PathLike[str] | None, given: Mapping[str, Any]
    ) -> "Options":
        """Join a file's options with keywords, which win unless they are None."""
        found = {} if config is None else _read(Path(config).expanduser())
        _check_keys(given, [f.name for f in fields(cls)], "option")
        found |= _convert({k: v for k, v in given.items() if v is not None}, Path.cwd())
        options = cls(**found)
        if "md" in options.method and not options.nulls:
            raise ValueError("The method 'md' needs nulls (--null X Y Z, in mm).")
        if options.noise == "baseline" and not options.conditions:
            raise ValueError(
                "noise='baseline' needs conditions, whose baselines to use."
            )
        if options.contrasts and not set(options.method) & set(CONTRASTED):
            raise ValueError(
                "A contrast needs a linear method, 'pd', 'md' or 'band-power'. Choose one, "
                "such as method='mv'."
            )
        return options


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(
            f"The options file {path} does not exist. Check the path."
        )
    try:
        given = tomllib.loads("\n".join(read_text(path).splitlines()))
    except ValueError as error:
        raise ValueError(
            f"{path} is not valid TOML: {error}. Use decimal points and straight quotes, and "
            "single quotes around a Windows path."
        ) from error
    try:
        given = {key.replace("-", "_"): value for key, value in given.items()}
        _check_keys(given, [f.name for f in fields(Options)], "option")
        return _convert(given, path.absolute().parent)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _check_keys(given: Iterable[str], known: list[str], what: str) -> None:
    for key in given:
        if key not in known:
            close = "".join(
                f" Did you mean {m!r}?" for m in get_close_matches(key, known, 1)
            )
            raise ValueError(
                f"Unknown {what} {key!r}.{close} There are: {', '.join(known)}."
            )


def _convert(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Check each value; paths are relative to ``folder``."""
    out = dict(given)
    for key, value in given.items():
        if key in (*FILTERS, "method", "conditions"):
            items = list(value) if isinstance(value, list | tuple) else [value]
            if not items or not all(isinstance(item, str | int) for item in items):
                raise ValueError(
                    f"{key} must be a name or a list of names, got {value!r}."
                )
            out[key] = list(
                dict.fromkeys(str(i).removeprefix(FILTERS.get(key, "")) for i in items)
            )
        elif key in ("band", "baseline", "active"):
            out[key] = _numbers(key, value, (2,), "two rising numbers")
        elif key == "nulls":
            out[key] = _numbers(
                key, value, (-1, 3), "a list of positions [x, y, z] in mm"
            )
        elif key == "mri":
            check_type(value, bool, key, "true or false")
        elif key in ("variant", "parcellation"):
            check_type(value, str, key, "a name")
        elif key == "contrasts":
            out[key] = _pairs(value)
        elif key == "reject":
            out[key] = _limits(value)
        elif key == "spacing" and isinstance(value, str):
            if value not in CORTICAL_SPACINGS:
                raise ValueError(
                    f"spacing must be a number of mm, or 'ico3' to 'ico5'; got {value!r}."
                )
        elif key == "spacing":
            check_positive(value, key)
            out[key] = float(value)
        elif key in (*PATHS, "montage"):
            check_type(value, str | PathLike, key, "a path")
            path = folder / Path(value).expanduser()
            out[key] = str(path if key in PATHS or path.is_file() else value)
    for name in out.get("method", []):
        check_choice(name, tuple(ESTIMATORS), "method")
    check_choice(
        out.get("noise", "auto"), ("auto", "empty-room", "baseline", "none"), "noise"
    )
    check_choice(
        out.get("sensors", "auto"),
        ("auto", "all", "meg", "eeg", "mag", "grad"),
        "sensors",
    )
    _check_keywords(out.get("keywords", {}))
    return out


def _pairs(value: Any) -> list[list[str]]:
    cells = np.atleast_2d(np.array(value, dtype=object))
    is_named = all(isinstance(cell, str | int) for cell in cells.flat)
    if cells.shape[1:] != (2,) or not is_named or (cells[:, 0] == cells[:, 1]).any():
        raise ValueError(
            "contrasts must be pairs of two different conditions, such as "
            f"[['left', 'rest']]; got {value!r}."
        )
    return [list(pair) for pair in dict.fromkeys(tuple(map(str, row)) for row in cells)]


def _limits(value: Any) -> dict[str, float]:
    check_type(value, Mapping, "reject", "a table such as {'eeg': 500e-6}")
    for kind, limit in value.items():
        check_choice(kind, ("eeg", "mag", "grad", "eog", "ecg"), "A type in reject")
        check_positive(limit, f"The limit of {kind} in reject")
        if limit >= 1:
            raise ValueError(
                f"reject gives {kind} the limit {limit:g}, which no trial reaches. Limits are "
                "in V, T and T/m, such as 500e-6 for 500 µV."
            )
    return {kind: float(limit) for kind, limit in value.items()}


def _numbers(key: str, value: Any, shape: tuple[int, ...], wanted: str) -> list:
    cells = np.array(value, dtype=object)
    if cells.shape[-1:] == shape[-1:] and all(
        isinstance(cell, Real) for cell in cells.flat
    ):
        numbers = cells.astype(float).reshape(-1, shape[-1])
        rising = shape != (2,) or (len(numbers) == 1 and numbers[0, 0] < numbers[0, 1])
        if np.isfinite(numbers).all() and rising:
            return numbers.reshape(shape).tolist()
    raise ValueError(f"{key} must be {wanted}, got {value!r}.")


def _check_keywords(keywords: Any) -> None:
    check_type(keywords, Mapping, "keywords", "a table for each method")
    _check_keys(keywords, list(ESTIMATORS), "method in keywords")
    for name, given in keywords.items():
        check_type(given, Mapping, f"keywords.{name}", "a table")
        parameters = inspect.signature(ESTIMATORS[name]).parameters.values()
        known = [
            p.name
            for p in parameters
            if p.kind is p.KEYWORD_ONLY and p.name not in RESERVED
        ]
        if name == "band-power":
            known.append("bands")
        _check_keys(given, known, f"keyword of {name}")
        if given.get("output") == "time-series":
            raise ValueError(
                f"keywords.{name}: a batch run makes maps, not time series."
            )
