"""Learning from files, and a model wherever a mode goes."""

import csv
import json
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

import floodmorse as fm
from floodmorse.pipeline import learning
from tests.learning.drawn import field, marker_model, rough_model, two_channels
from tests.modes.scenes import errors

pytestmark = pytest.mark.xdist_group("learning")


def save(name, pixels, axes="YX", **metadata):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, np.float32(pixels), ome=True, metadata={"axes": axes, **metadata})


def save_channels(name, channels):
    save(name, list(channels.values()), "CYX", Channel={"Name": list(channels)})


@pytest.fixture
def examples(monkeypatch):
    """What the command would learn from, without the wait."""
    seen = []

    def teach(loaders, *_):
        seen[:] = [load() for load in loaders]
        return rough_model()

    monkeypatch.setattr(learning, "teach", teach)
    return seen


def test_colours_are_learned_from_two_folders_and_used_on_a_third(run):
    for folder in ("in", "truth"):
        Path(folder).mkdir()
    for seed in (1, 2, 3):
        channels, truth = two_channels(seed)
        colours = 200 - 60 * np.stack([channels["body"], channels["marker"], channels["body"]], axis=-1)
        iio.imwrite(f"in/{seed}.png", colours.astype(np.uint8))
        if seed < 3:
            fm.write_outlines(f"truth/{seed}_rois.zip", truth)
    said = run("learn in truth -o brown.model")
    model = fm.Model.load("brown.model")
    assert f"F1 {model.score:.2f} on 36 objects that were held out. The best built-in mode has" in said.out
    assert "3.png has no match in truth" in said.err and model.channels == ("red", "green", "blue")
    assert not run("segment in/3.png --model brown.model -o 3.tif").err
    assert errors(fm.read_image("3.tif"), truth) == (0, 0)
    assert np.array_equal(fm.segment_learned(iio.imread("in/3.png"), model), fm.read_image("3.tif"))


def test_labels_come_in_any_form_beside_their_images(run, examples):
    image, truth = field(1)
    for name in "abcde":
        save(f"in/{name}.tif", image)
    fm.write_labels("in/a_labels.tif", truth)
    iio.imwrite("in/b_mask.png", np.uint8(255 * (truth > 0)))
    fm.write_outlines("in/c.zip", truth)
    fm.write_outlines("in/d_outlines.geojson", truth)
    run("learn in in -o a.model")
    assert [one.name for one in examples] == [f"in/{name}.tif" for name in "abcd"]
    assert all(errors(one.labels[0], truth, 0.999) == (0, 0) for one in examples)


def test_masks_channels_and_time_points_are_picked(run, refused, examples):
    channels, truth = two_channels(1)
    save_channels("in/a.tif", channels | {"other": truth})
    save("truth/a.tif", truth)
    save("done/a.tif", done := np.indices(truth.shape)[0] < 70)
    run("learn in truth --mask done --channel marker,0 -o a.model")
    assert examples[0].channels == ("marker", "body") and np.array_equal(examples[0].known[0], done)
    assert examples[0].frame.mask is None  # the rest of the image still gives context

    save("movie.tif", [channels["body"]] * 3, "TYX")
    save("movie_labels.tif", [truth, 0 * truth, truth], "TYX")
    run("learn movie.tif movie_labels.tif -o a.model")
    assert [one.name for one in examples] == ["movie.tif at time 0", "movie.tif at time 2"]
    assert "Say which, as in --time 0" in refused("learn movie.tif truth/a.tif -o b.model", 2)


def test_bad_files_are_refused_before_any_work(run, refused):
    image, truth = field(1)
    save("a.tif", image), save("small.tif", truth[1:]), save("none.tif", 0 * truth), save("truth.tif", truth)
    save_channels("two.tif", {"DAPI": image, "actin": image})
    save("deep.tif", [image] * 5, "ZYX")
    rough_model().save("rough.model"), marker_model().save("marker.model")
    assert "small.tif is 179 x 180" in refused("learn a.tif small.tif -o a.model")
    assert "labels are empty" in refused("learn a.tif none.tif -o a.model")
    assert "is an input" in refused("learn a.tif truth.tif -o truth.tif")
    assert "no folder" in refused("learn a.tif truth.tif -o nowhere/a.model")
    assert "needs --model" in refused("segment a.tif --mode learned -o b.tif", 2)
    assert "does not apply" in refused("segment a.tif --mode nuclei --model rough.model -o b.tif", 2)
    assert "a.tif is no model" in refused("segment a.tif --model a.tif -o b.tif")
    assert "learned from planes" in refused("segment deep.tif --model rough.model -o b.tif")
    assert "(DAPI, actin). Pick" in refused("segment two.tif --model marker.model -o b.tif")
    assert "(DAPI, actin). Pick" in refused("segment two.tif --model rough.model -o b.tif")
    assert "has 1 channel" in refused("segment a.tif --model marker.model -o b.tif")


def test_a_model_goes_wherever_a_mode_does(run):
    channels, truth = two_channels(3)
    save_channels("a.tif", {"other": 0 * truth} | dict(reversed(channels.items())))
    save("movie.tif", [list(channels.values())] * 2, "TCYX")
    fm.write_labels("truth.tif", truth), marker_model().save("m.model")
    outputs = "--table a.csv --outlines a.zip --report a.html --plot a.png --critical cells.csv"
    assert "settings: --diameter" in run(f"segment a.tif --model m.model -o labels.tif {outputs}").out
    labels = fm.read_image("labels.tif").data
    assert errors(labels, truth) == (0, 0) and "--model m.model" in Path("a.html").read_text()
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["persistence"]) > 0.5 for row in csv.DictReader(file)] == [True] * 18
    run("segment a.tif --model m.model --channel 2,1 -o a.ome.zarr --chunks 64")
    assert errors(fm.read_image("a.ome.zarr"), labels, 0.99) == (0, 0)
    run("segment movie.tif --model m.model -o movie_labels.tif")
    assert np.array_equal(fm.read_image("movie_labels.tif"), [labels] * 2)
    both = json.loads(run("compare a.tif --model m.model --truth truth.tif --json").out)
    assert both["floodmorse"]["scores"]["f1"] == 1 > both["scikit-image"]["scores"]["f1"] > 0.5
    run("plot a.tif --model m.model --kind diagram -o diagram.png")


def test_a_batch_goes_by_the_model_s_content(run):
    save_channels("in/a.tif", two_channels(3)[0])
    marker_model().save("m.model")
    line = "segment in -o out/ --skip-existing --model"
    run(f"{line} m.model")
    settings = json.loads(Path("out/a_labels.json").read_text())["settings"]
    assert (settings["model"], settings["model_digest"]) == ("m.model", marker_model().digest)
    assert len(fm.segment_files("in/a.tif", None, **settings)["label"]) == 18
    shutil.copy("m.model", "copy.model")
    assert "1 already done" in run(f"{line} copy.model").out

    save("in/a.tif", field(3)[0]), rough_model().save("m.model")
    run(f"{line} m.model")
    shutil.copy(Path(__file__).parent / "stored/0.4.0.model", "m.model")
    assert "other settings, so it is done again" in run(f"{line} m.model").err
    with pytest.raises(ValueError, match="not the model that these settings were recorded with"):
        fm.segment_files("in/a.tif", None, **settings)
