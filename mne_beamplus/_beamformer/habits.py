"""Turn keywords of MNE's beamformers into errors that name our equivalent."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

OUR_WAY = {
    "weight_norm": "Choose method='wnmv' for 'unit-noise-gain', 'nai', or 'mv' for None.",
    "depth": "Choose method='array-gain', which normalises the gain.",
    "inversion": "Choose pick_ori='vector' for 'matrix', or 'three-scalar' for 'single'.",
    "csd": "Pass the CSD as data_cov.",
    "noise_csd": "Pass the CSD of the noise as noise_cov.",
    "real_filter": "The filters of a CSD are always real.",
    "max_ori_out": "The outputs of scalar filters are always signed.",
    "return_generator": "Loop over the epochs, and apply the filters to each.",
}


def knows_mnes_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Raise a ``TypeError`` that says what to write instead."""

    @wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        for name in OUR_WAY.keys() & keywords.keys():
            raise TypeError(
                f"{function.__name__} has no {name}, which is MNE's. {OUR_WAY[name]}"
            )
        return function(*args, **keywords)

    return checked
