"""Sphinx's settings. `make docs` builds the manual, and runs the tutorials."""

import os
from importlib.metadata import version as installed
from pathlib import Path

import mne
from sphinx_gallery.sorting import ExplicitOrder

# The recordings that the tutorials named plot_eegbci_* read.
EEGBCI_FILES = ("S001R01.edf", "S001R02.edf", "S002R03.edf")


def has_real_eeg() -> bool:
    """Tell whether the tutorials on real EEG can run without a download."""
    if folder := os.environ.get("MNE_BEAMPLUS_DATA"):
        return all(Path(folder, "eegmmidb", name).is_file() for name in EEGBCI_FILES)
    # MNE cannot be asked for the files without fetching them, so look where it would.
    mne_data = mne.get_config("MNE_DATA", "~/mne_data")
    root = Path(mne.get_config("MNE_DATASETS_EEGBCI_PATH", mne_data)).expanduser()
    downloads = root / "MNE-eegbci-data/files/eegmmidb/1.0.0"
    return all((downloads / name[:4] / name).is_file() for name in EEGBCI_FILES)


project, release = "mne-beamplus", installed("mne-beamplus")
project_copyright = "the mne-beamplus developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 4}
html_title = project
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
suppress_warnings = ["config.cache"]  # the tutorials' order cannot be pickled
templates_path = ["_templates"]
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": ExplicitOrder(
        [
            "plot_spikes.py",
            "plot_eegbci_alpha.py",
            "plot_eegbci_fists.py",
            "plot_beamformers.py",
            "*",
        ]
    ),
    # A build never uses the network. A tutorial without its data is shown, but not run.
    "filename_pattern": r"plot_\w+\.py$"
    if has_real_eeg()
    else r"plot_(?!eegbci_)\w+\.py$",
    "abort_on_example_error": True,
}

mne.set_log_level("warning")
