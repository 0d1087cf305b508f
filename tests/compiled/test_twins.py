"""Without the compiled loops, their NumPy twins give the same results."""

import ctypes
import os
import pickle
import subprocess
import sys
from unittest.mock import patch

import estimators
import pytest
from scenes import assert_same, ball_grid, make_scene, sphere_forward

import mne_beamplus as bp
from mne_beamplus._compiled import can_compile

pytestmark = pytest.mark.skipif(
    not can_compile(), reason="no loop can be compiled here"
)

PR_SET_MDWE, PR_GET_MDWE = 65, 66  # Linux's switch that forbids new executable memory
OBSTACLES = {
    "missing": "sys.modules['llvmlite'] = None",
    "broken": """
import importlib.abc
class NoLibrary(importlib.abc.MetaPathFinder):
    def find_spec(self, name, *_):
        if name == 'llvmlite.binding':
            raise OSError('Could not load the shared object file')
sys.meta_path.insert(0, NoLibrary())
""",
    "no executable memory": f"""
import ctypes
assert ctypes.CDLL(None).prctl({PR_SET_MDWE}, *map(ctypes.c_ulong, (1, 0, 0, 0))) == 0
""",
}
CHILD = """
import pickle, sys
{obstacle}
import mne, estimators
from mne_beamplus._compiled import can_compile
mne.set_log_level("warning")
function, arguments = pickle.load(sys.stdin.buffer)
with open(sys.argv[1], "wb") as file:
    pickle.dump((can_compile(), function(*arguments)), file)
"""


def despite(obstacle, tmp_path, function, *arguments):
    """Call a function in another process, in which no loop can be compiled."""
    code, path = CHILD.format(obstacle=OBSTACLES[obstacle]), tmp_path / "result"
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code, path],
        input=pickle.dumps((function, arguments)),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        check=True,
    )
    could_compile, result = pickle.loads(path.read_bytes())
    assert not could_compile
    return result


def large_scene():
    """A job above the size from which the kurtosis maps are made in 16 bits."""
    info = bp.make_sensors("neuromag")
    forward = sphere_forward(info, ball_grid(0.007))
    field = forward["sol"]["data"][:, -300]
    return make_scene(info, forward, field, forward["source_rr"][-100], seconds=90)


def test_all_estimators_give_the_same_without_llvmlite(both, tmp_path):
    from mne_beamplus._compiled.power_sums import INTEGERS_ARE_FASTER, Samples

    scenes = both, large_scene()
    with patch.object(Samples, "of", wraps=Samples.of) as packing:
        compiled = estimators.run_all(*scenes)
    in_16_bits = any(call.kwargs["integers"] for call in packing.call_args_list)
    assert in_16_bits == INTEGERS_ARE_FASTER

    twins = despite("missing", tmp_path, estimators.run_all, *scenes)
    assert twins.keys() == compiled.keys()
    for name, result in twins.items():
        # The twin stays in float32 where the loop rounds to 16 bits.
        assert_same(result, compiled[name], 1e-4 if name.startswith("large") else 1e-5)


def can_forbid_executable_memory():
    if sys.platform != "linux":
        return False
    return ctypes.CDLL(None).prctl(PR_GET_MDWE, *[ctypes.c_ulong(0)] * 4) >= 0


@pytest.mark.parametrize("obstacle", ["broken", "no executable memory"])
def test_numpy_stands_in(eeg, tmp_path, obstacle):
    if obstacle == "no executable memory" and not can_forbid_executable_memory():
        pytest.skip("needs Linux 6.3 or later")
    assert_same(
        despite(obstacle, tmp_path, estimators.sam_sum, eeg), estimators.sam_sum(eeg)
    )
