"""Sphinx's settings. `make docs` builds the manual, and runs the tutorials."""

from importlib.metadata import version as installed

import mne
from sphinx_gallery.sorting import ExplicitOrder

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
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False
myst_heading_anchors = 3
suppress_warnings = ["config.cache"]  # the tutorials' order cannot be pickled
templates_path = ["_templates"]
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": ExplicitOrder(
        ["plot_spikes.py", "plot_beamformers.py", "*"]
    ),
    "abort_on_example_error": True,
}

mne.set_log_level("warning")
