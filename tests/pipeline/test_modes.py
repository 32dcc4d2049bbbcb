"""The description of the modes agrees with their functions, and a new entry in it reaches every front end."""

import inspect
import json
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import typer

import floodmorse as fm
from floodmorse.cli.parsing import Command
from floodmorse.files.colour import luminance
from floodmorse.napari.status import describe_steer
from floodmorse.pipeline.flags import as_flags
from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.modes import MODES, Mode, uses
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.settings import Choice, File, Number, Switch
from floodmorse.pipeline.steering import Edits, Steered
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import Message, argument
from tests.files import forms
from tests.files.forms import noise

COLOURS = noise((12, 13, 3), np.uint8)


@pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
def test_the_settings_are_the_function_s_arguments_with_its_defaults(mode):
    parameters = dict(inspect.signature(mode.function or fm.segment).parameters)
    described = {setting.name: setting.default for setting in mode.settings}
    if mode.function is None:
        assert (described.pop("relief"), described.pop("smooth")) == ("intensity", 0)
    assert described == {name: parameters[name].default for name in described}


def test_settings_that_share_a_flag_take_the_same_kind_of_value():
    for name in {setting.name for mode in MODES.values() for setting in mode.settings}:
        kinds = {
            (type(one), getattr(one, "whole", None), getattr(one, "variants", None))
            for one in uses(name).values()
        }
        assert len(kinds) == 1, name


@pytest.mark.filterwarnings("ignore::UserWarning")  # a mode may doubt its result
@pytest.mark.parametrize("mode", [name for name, mode in MODES.items() if mode.function])
def test_a_mode_s_own_settings_repeat_it_on_files(tmp_path, mode):
    image = fm.read_image(Path(__file__).parents[2] / "images/nuclei.tif").data[:128, :128]
    np.save(tmp_path / "a.npy", image)
    arrays, channels = ({"nuclei": image}, {"nuclei": 0}) if mode == "cells" else ({}, {})
    found = MODES[mode].function(None if arrays else image, **arrays, spacing=(2, 1), full_output=True)
    fm.segment_files(tmp_path / "a.npy", tmp_path / "b.npy", mode=mode, **channels, **found.settings)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), found.labels)


@dataclass
class Found:
    labels: np.ndarray
    settings: dict
    hierarchy: fm.Hierarchy
    persistence: np.ndarray
    warnings: tuple
    nuclei = None


@pytest.fixture
def calls(monkeypatch):
    """Add a mode "spots", and build the command again. Return the arguments of each call of the mode."""
    calls = []

    def spots(image, *, ink="grey", reach=None, edges=False, markers=None, noise=None, **rest):
        calls.append({"image": image, "edges": edges, "markers": markers, "noise": noise, **rest})
        doubt = Message(f"These are faint. Try {argument('ink', 'colour')}.")
        warn(doubt)
        settings = {"ink": ink, "reach": reach or 3, "edges": edges, "noise": 0.25}
        labels = np.ones(image.shape[:2], np.int32)
        return Found(labels, settings, fm.hierarchy(labels), np.ones(1), (doubt,))

    settings = (
        Choice("ink", "The ink.", options=("grey", "colour"), default="grey", label="Ink is"),
        Number("reach", "How far.", unit="PIXELS", whole=True),
        Switch("edges", "Which edges.", variants=("xy",)),
        File("markers", "Spots to start from."),
    )
    monkeypatch.setitem(
        MODES, "spots", Mode("spots", "dots", spots, settings, 9, colour_when=("ink", "colour"))
    )
    app = typer.Typer(add_completion=False)
    app.command(cls=Command)(runpy.run_path(inspect.getfile(fm.cli.segment))["segment"])
    monkeypatch.setattr("floodmorse.cli.main.app", app)
    return calls


@pytest.fixture
def _picture(tmp_path):
    forms.picture(tmp_path / "a.png", COLOURS)


@pytest.mark.usefixtures("_picture")
class TestANewMode:
    def test_has_flags_help_and_checks(self, calls, run, refused):
        text = " ".join(run("--help").out.split())
        assert "spots, dots" in text and "--edges [xy] Which edges." in text
        assert "For spots: Spots to start from." in text
        assert "--reach must be a whole number" in refused("a.png -o b.tif --mode spots --reach -1")
        assert "use --mode cells or --mode spots" in refused("a.png -o b.tif --reach 2", 2)
        assert "--mode spots cannot run in chunks" in refused("a.png -o b.zarr --mode spots", 2)
        assert "Unknown --edges 'z'" in refused("a.png -o b.tif --mode spots --edges=z")

    @pytest.mark.parametrize(
        ("line", "edges"),
        [("a.png", False), ("a.png --edges", True), ("--edges a.png", True), ("--edges xy a.png", "xy")],
    )
    def test_has_a_switch_that_stands_alone_or_takes_a_word(self, calls, run, line, edges):
        shown = {False: "", True: " --edges", "xy": " --edges xy"}[edges]
        assert f"  settings: --ink grey --reach 3{shown}\n" in run(f"-o b.tif --mode spots {line}").out
        assert calls[0]["edges"] == edges

    def test_gets_colours_when_its_settings_say_so(self, calls, run):
        assert "luminance" not in run("a.png --mode spots --ink colour --table t.csv --plot p.png").err
        run("a.png --mode spots --ink colour -o b.tif --channel blue")
        assert "luminance" in run("a.png --mode spots --table grey.csv").err
        for call, expected in zip(calls, (COLOURS, COLOURS[..., 2], luminance(COLOURS)), strict=True):
            np.testing.assert_array_equal(call["image"], expected, strict=True)
        assert Path("t.csv").read_bytes() == Path("grey.csv").read_bytes()

    def test_gets_seeds_as_an_array(self, calls, run):
        Path("seeds.csv").write_text("x,y\n4,3\n")
        run("a.png -o b.tif --mode spots --markers seeds.csv")
        assert np.argwhere(calls[0]["markers"]).tolist() == [[3, 4]]

    def test_has_its_warnings_and_estimates_recorded(self, calls, run):
        assert "Note: a.png: These are faint. Try --ink colour." in run("a.png -o out --mode spots").err
        (frame,) = json.loads(Path("out/a_labels.json").read_text())["frames"]
        assert frame["warnings"] == ["These are faint. Try ink='colour'."]
        with pytest.warns(UserWarning):
            fm.segment_files("a.png", None, mode="spots", **frame["chosen"])
        assert calls[1]["noise"] == 0.25


def test_a_warning_is_worded_for_napari():
    work = Steered(Frame(np.zeros((40, 40))), Recipe.of("nuclei", {}), Edits())
    assert 'raise "Sensitivity"' in describe_steer(work, work.steer(work.recipe.values(live=True)))


def test_settings_that_differ_between_frames_are_shown_as_a_range_or_as_choices():
    frames = [{"stain": "membrane", "reach": 9.5}, {"stain": "cytoplasm", "reach": 4.0}]
    assert as_flags(MODES["cells"], frames) == "--stain (membrane or cytoplasm) --reach (4.0 to 9.5)"
