"""Programs written against a release keep working.

released.json holds what has been released. Add to it when a round ends, with
`python tests/test_promises.py`, and never take anything out.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import mne_beamplus as bp
from mne_beamplus._cli.main import make_parser

RECORD = Path(__file__).with_name("released.json")


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in found
        if not p.name.startswith("_")
    ]


def public_calls():
    """Each name's parameters; an attribute has none."""
    calls = {}
    for name in bp.__all__:
        item = getattr(bp, name)
        calls[name] = parameters(item)
        if inspect.isclass(item):
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            for member in {*dir(item), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    value = getattr(item, member, None)
                    calls[f"{name}.{member}"] = (
                        parameters(value) if inspect.isfunction(value) else []
                    )
    return dict(sorted(calls.items()))


def flags():
    actions = vars(make_parser())["_actions"]
    (commands,) = (a.choices for a in actions if a.nargs == argparse.PARSER)
    return {
        name: sorted(f for a in vars(parser)["_actions"] for f in a.option_strings)
        for name, parser in commands.items()
    }


RELEASED = json.loads(RECORD.read_text()) if RECORD.exists() else {"calls": {}}

# Their released default of ``reg`` gave wrong or poor results. Any number still means the same.
CORRECTED = (
    "make_beamformer",
    "StreamingMVDR",
    "stft_mvdr",
    "pd_beamformer",
    "md_beamformer",
)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_released_calls_still_bind(name):
    old, new = RELEASED["calls"][name], public_calls()[name]
    if name in CORRECTED:
        old = [[*p[:2], "'auto'"] if p[0] == "reg" else p for p in old]
    # An argument that was required may have got a default.
    required = {p[0] for p in old if p[2] == "required"}
    new = [[*p[:2], "required"] if p[0] in required else p for p in new]
    by_place = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(by_place)] == by_place
    assert [p for p in old if p not in new] == []
    added = [p for p in new if p not in old and not p[1].startswith("VAR")]
    assert [p for p in added if p[2] == "required"] == []


def test_released_flags_are_still_accepted():
    for command, released in RELEASED["flags"].items():
        assert set(released) <= set(flags()[command])


if __name__ == "__main__":
    calls = [f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in public_calls().items()]
    joined = ",\n".join(calls)
    RECORD.write_text(
        f'{{"flags": {json.dumps(flags())},\n "calls": {{\n{joined}\n}}}}\n'
    )
