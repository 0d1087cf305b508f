import inspect
import re
import subprocess
import sys
from operator import attrgetter

import pytest
from numpydoc.validate import validate

import mne_beamplus as bp


def public_names():
    for name in bp.__all__:
        yield name
        if inspect.isclass(item := getattr(bp, name)):
            methods = inspect.getmembers(item, inspect.isfunction)
            yield from (f"{name}.{method}" for method, _ in methods if method[0] != "_")


@pytest.mark.parametrize("name", list(public_names()))
def test_docstrings(name):
    ignored = {"GL01", "ES01", "SA01", "EX01"}
    if inspect.isclass(
        getattr(bp, name, None)
    ):  # results list attributes, not parameters
        ignored.add("PR01")
    assert [
        e for e in validate(f"mne_beamplus.{name}")["errors"] if e[0] not in ignored
    ] == []


def test_import_loads_no_plotting():
    code = "import sys, mne_beamplus._cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "nilearn", "pandas", "mne_bids", "distributed"} & set(
        loaded
    )


@pytest.mark.parametrize("name", list(public_names()))
def test_docstrings_answer_in_place(name):
    text = attrgetter(name)(bp).__doc__
    assert not re.search(r"%\(|[Aa]s (in|from|by) :\w+:`(?!mne\.)", text)
