import os
import warnings
from functools import partial

import pytest

from mne_beamplus._utils.helper import Helper


def test_calls_run_aside_and_may_print():
    with Helper("math") as helper:
        calls = [os.getpid, partial(print, "noise"), partial(bytes, 10**6)]
        pid, printed, large = (wait() for wait in [helper.begin(c) for c in calls])
    assert pid != os.getpid()
    assert (printed, large) == (None, bytes(10**6))


@pytest.mark.parametrize("module", [None, "no_such_module"])
def test_without_a_process_calls_run_here(module):
    with Helper(module) as helper:
        assert helper.begin(os.getpid)() == os.getpid()


def test_warnings_and_errors_reach_the_user():
    with Helper("math") as helper, pytest.warns(UserWarning, match="look"):
        helper.begin(partial(warnings.warn, "look"))()
    with Helper("math") as helper:
        with pytest.raises(ValueError, match="invalid literal"):
            helper.begin(partial(int, "x"))()
        assert helper.begin(partial(int, "7"))() == 7
