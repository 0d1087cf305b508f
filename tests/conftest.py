import gc
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from scenes import fsaverage_spaces, sphere_scene

import mne_beamplus as bp

matplotlib.use("agg")  # in lower case, or importing nilearn switches the backend


def pytest_addoption(parser):
    parser.addoption("--pin", action="store_true", help="write pinned.json again")


def pytest_itemcollected(item):
    if "data" in item.fixturenames:
        item.add_marker("slow")


def pytest_collection_finish():
    """Spare the collector the libraries' objects, which MNE has it sweep again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """Keep the tests away from the user's MNE settings, subjects and cache."""
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("warning"):
        patch.setenv("MNE_BEAMPLUS_CACHE", str(shared / "cache"))
        patch.setenv("MNE_DATA", str(root))
        patch.setenv("SUBJECTS_DIR", str(root))
        yield


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MNE_BEAMPLUS_DATA")
    if not folder:
        pytest.skip(
            "needs real recordings: set MNE_BEAMPLUS_DATA (see benchmarks/README.md)"
        )
    assert Path(folder, "epilepsy").is_dir(), (
        f"MNE_BEAMPLUS_DATA={folder} has no recordings"
    )
    return Path(folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def auditory(data):
    """The left-ear response from 50 to 150 ms, with a 5 mm forward and the noise."""
    folder = data / "meg_sample"
    evoked = mne.read_evokeds(folder / "left_auditory_mag-ave.fif")[0].crop(0.05, 0.15)
    bem = mne.read_bem_solution(folder / "sample-1280-bem-sol.fif")
    src = mne.setup_volume_source_space(pos=5.0, bem=bem)
    trans = folder / "sample_audvis_trunc-trans.fif"
    forward = mne.make_forward_solution(evoked.info, trans, src, bem)
    return evoked, forward, mne.read_cov(folder / "sample_audvis-cov.fif")


@pytest.fixture(scope="session")
def both():
    return sphere_scene()


@pytest.fixture(scope="session")
def eeg(both):
    return both.pick("eeg")


@pytest.fixture(scope="session")
def meg(both):
    return both.pick("meg")


@pytest.fixture(scope="session")
def subjects_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("subjects")


@pytest.fixture(scope="session")
def spaces(subjects_dir):
    return fsaverage_spaces(subjects_dir)


@pytest.fixture(scope="session")
def simulation():
    return bp.simulate_spikes(rate=[16, 10], duration=60, artefacts=True, seed=1)


@pytest.fixture(scope="session")
def template(simulation):
    return bp.make_template_forward(simulation.raw.info, spacing=10)


@pytest.fixture(scope="session")
def scan(simulation, template):
    return bp.scan_spikes(simulation.raw, template)
