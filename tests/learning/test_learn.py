"""Learning from arrays, and segmenting with what was learned."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import rescale

import floodmorse as fm
from floodmorse.learning import learn as learning
from tests.learning.drawn import field, marker_model, rough_model, two_channels
from tests.modes.scenes import balls, errors, faulty_pixels, photograph, tissue
from tests.oracles.cases import ROOT

pytestmark = pytest.mark.xdist_group("learning")  # they share their models

STORED = Path(__file__).parent / "stored"


def f1(labels, truth):
    return fm.compare(labels, truth).f1


def test_it_learns_what_no_built_in_mode_finds_and_says_so():
    model, (image, truth) = rough_model(), field(3, (8, 8))
    assert errors(fm.segment_learned(image, model), truth) == (0, 0)
    assert (model.objects, model.ndim, model.channels) == (34, 2, ("",))
    assert model.score > 0.9 > 0.7 > model.built_in_score and abs(model.diameter - 20) < 1


def test_the_score_is_on_what_the_fit_did_not_see():
    """Which of these alike balls are labelled is arbitrary, so only a fit that saw them could tell."""
    every = balls(12, (12, 12))
    labels = every * (np.random.default_rng(0).random(145) < 0.25)[every]
    with pytest.warns(UserWarning, match="finds objects poorly|built-in mode does better"):
        assert fm.learn([photograph(every > 0, 0.2)], [labels]).score < 0.5


def test_a_corner_is_enough_and_the_seed_alone_decides_the_model():
    image, truth = field(4, (6, 6))
    done = np.zeros(image.shape, bool)
    done[:110, :150] = True
    nonsense = np.where(done, truth, np.roll(truth, 17, (0, 1)))
    with pytest.warns(UserWarning, match="too few to tell how good .* Label at least 30"):
        model = fm.learn([image], [truth * done > 0], masks=[done], workers=1)  # a binary mask
        assert fm.learn(image, np.where(done, truth > 0, nonsense), masks=done, workers=2) == model
    assert f1(fm.segment_learned(image, model), truth) > 0.9


def test_a_volume_is_learned_with_its_spacing():
    steps = (2, 1, 1)
    (image, truth), (other, wanted) = (field(seed, (3, 4, 4), 12, steps) for seed in (1, 2))
    model = fm.learn([fm.Image(image.T, "XYZ", {"Z": 2, "Y": 1, "X": 1})], [truth.T])
    assert (model.ndim, model.spacing) == (3, (2, 1, 1))
    assert f1(fm.segment_learned(other, model, spacing=steps), wanted) > 0.9
    with pytest.raises(ValueError, match=r"learned from volumes.*Give it a volume"):
        fm.segment_learned(other[0], model)


def test_channels_go_by_name_or_else_in_order():
    model, (channels, truth) = marker_model(), two_channels(3)
    labels = fm.segment_learned(channels, model)
    assert model.channels == ("body", "marker") and errors(labels, truth) == (0, 0)
    stack = np.stack(list(channels.values()))
    turned = {"other": stack[0] * 0, "Marker": stack[1], "body": stack[0]}
    for image in (turned, stack, np.moveaxis(stack, 0, -1), fm.Image(stack, "CYX", None)):
        assert np.array_equal(fm.segment_learned(image, model), labels)
    for image in (stack[0], {"body": stack[0], "DAPI": stack[1]}):
        with pytest.raises(ValueError, match=r"takes 2 channels \(body, marker\), but the image has"):
            fm.segment_learned(image, model)


def test_it_tells_when_a_built_in_mode_is_better():
    model = fm.Model.load(STORED / "0.4.0.model")
    model.score, model.built_in, model.built_in_score = 0.7, {"mode": "nuclei", "objects": "dark"}, 0.8
    assert "0.80 against 0.70. Use mode='nuclei' objects='dark'" in learning.Message(learning._doubt(model))
    model.score = 0.8
    assert not learning._doubt(model)


@pytest.mark.parametrize("accident", ["gain", "padding", "hot pixels"])
def test_accidents_of_acquisition_do_no_harm(accident):
    image, _ = field(5)
    plain = fm.segment_learned(image, rough_model())
    if accident == "gain":
        labels = fm.segment_learned(np.round(3000 * image + 20000).astype(np.uint16), rough_model())
    elif accident == "padding":
        labels = fm.segment_learned(np.pad(image + 5, 40), rough_model())
        assert np.count_nonzero(labels) == np.count_nonzero(labels := labels[40:-40, 40:-40])
    else:
        labels = fm.segment_learned(faulty_pixels(image, np.random.default_rng(1)), rough_model())
    assert plain.max() == 17 and errors(labels, plain, 0.8) == (0, 0)


@pytest.mark.parametrize("shape", [(90, 90), (1, 1), (3, 200)])
@pytest.mark.parametrize("noise", [0, 1])
def test_an_empty_field_has_no_objects(shape, noise):
    blank = np.random.default_rng(0).normal(0, noise, shape)
    with pytest.warns(UserWarning, match="No objects|unlike"):
        assert not fm.segment_learned({"body": blank, "marker": blank[::-1]}, marker_model()).any()


def test_another_pixel_size_is_allowed_for():
    model = fm.Model.load(STORED / "0.4.0.model")
    image = fm.read_image(ROOT / "images/phase/field_4.png").data
    plain, finer = fm.segment_learned(image, model), rescale(image, 2, order=3)
    found = fm.segment_learned(finer, model, spacing=model.spacing[0] / 2, full_output=True)
    assert found.settings["diameter"] == pytest.approx(2 * model.diameter, 0.01)
    assert f1(found.labels[::2, ::2], plain) > 0.85
    assert np.array_equal(fm.segment_learned(finer, model, diameter=found.settings["diameter"]), found)
    with pytest.raises(ValueError, match=r"By spacing, the objects are .* Check its unit"):
        fm.segment_learned(image, model, spacing=1000)


def test_an_unlike_image_gets_a_warning():
    with pytest.warns(UserWarning, match="unlike those that the model was learned from"):
        fm.segment_learned(photograph(tissue(20)[0]), rough_model())


def test_the_labels_are_a_cut_of_the_hierarchy_and_each_slider_acts_in_one_direction():
    model, image = STORED / "0.4.0.model", fm.read_image(ROOT / "images/phase/field_5.png")
    found = fm.segment_learned(image, model, split=1, sensitivity=1, full_output=True)
    assert f1(found, found.hierarchy.cut()) == 1
    assert np.array_equal(np.sort(found.persistence), np.sort(found.hierarchy.regions()["persistence"]))
    assert np.array_equal(fm.segment_learned(image, model, **found.settings), found)
    for name, fixed in (("split", {"sensitivity": 1}), ("sensitivity", {})):
        counts = [fm.segment_learned(image, model, **{name: at}, **fixed).max() for at in (0.2, 0.5, 0.9)]
        assert counts[0] < counts[1] < counts[2]


def test_the_mask_and_the_filters_apply():
    image, _ = field(5)
    every, mask = fm.segment_learned(image, rough_model()), np.indices(image.shape)[1] < 108
    assert errors(fm.segment_learned(image, rough_model(), mask=mask), every * mask) == (0, 0)
    sizes = np.bincount(every.ravel())[1:]
    least = int(np.median(sizes))
    assert fm.segment_learned(image, rough_model(), min_size=least).max() == (sizes >= least).sum()
    cut = fm.segment_learned(image[18:], rough_model(), clear_border=True)
    assert cut.max() == 13 and not cut[0].any()


def test_chunks_find_the_objects_of_the_whole():
    model = fm.Model.load(STORED / "0.4.0.model")
    fields = [fm.read_image(ROOT / f"images/phase/field_{number}.png").data for number in (2, 3, 4, 5)]
    image = np.block([fields[:2], fields[2:]])
    found = fm.segment_chunked(da.from_array(image, 300), model=model)
    assert f1(found.compute(), fm.segment_learned(image, model)) >= 0.995
    channels, truth = two_channels(3)
    stack = np.stack(list(channels.values()))
    for given in (channels, stack, da.from_array(stack, (1, 80, 80))):
        assert errors(fm.segment_chunked(given, model=marker_model()).compute(), truth) == (0, 0)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.model")), ids=lambda path: path.stem)
def test_a_stored_model_gives_the_objects_that_its_release_gave(path):
    labels = fm.segment_learned(fm.read_image(ROOT / "images/phase/field_4.png"), path)
    assert errors(labels, fm.read_image(path.with_suffix(".png")), 0.95) == (0, 0) and labels.max() > 30


def test_a_model_is_a_small_file_of_data(tmp_path):
    rough_model().save(path := tmp_path / "rough.model")
    assert fm.Model.load(path) == rough_model() == pickle.loads(pickle.dumps(rough_model()))
    assert path.stat().st_size < 100_000
    with np.load(path, allow_pickle=False) as members:
        about = json.loads(members["floodmorse-model.json"])
        assert all(members[name].dtype == np.float32 for names in about["arrays"] for name in names)
    assert (about["format"], about["features"], about["score"]) == (1, 2, rough_model().score)


def rewritten(stored, change):
    with zipfile.ZipFile(io.BytesIO(stored)) as old, zipfile.ZipFile(new := io.BytesIO(), "w") as archive:
        for name in old.namelist():
            member = old.read(name)
            archive.writestr(name, json.dumps(json.loads(member) | change) if "json" in name else member)
    return new.getvalue()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stored: b"", "is no model"),
        (lambda stored: pickle.dumps({}), "is no model"),
        (lambda stored: stored[: len(stored) // 2], "is damaged"),
        (lambda stored: stored[:30000] + b"?" + stored[30001:], "is damaged"),
        (lambda stored: rewritten(stored, {"score": None}), "is damaged"),
        (lambda stored: rewritten(stored, {"channels": ["a", "b"]}), "is damaged"),
        (lambda stored: rewritten(stored, {"unit": 0}), "is damaged"),
        (lambda stored: rewritten(stored, {"format": 2}), "newer floodmorse"),
        (lambda stored: rewritten(stored, {"features": 3}), "newer floodmorse"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, spoil, message):
    (path := tmp_path / "bad.model").write_bytes(spoil((STORED / "0.4.0.model").read_bytes()))
    with pytest.raises(ValueError, match=rf"bad\.model .*{message}"):
        fm.segment_learned(np.zeros((9, 9)), path)


IMAGE, LABELS = field(1, (2, 2))


@pytest.mark.parametrize(
    ("images", "labels", "options", "message"),
    [
        ([], [], {}, "At least one"),
        ([IMAGE, IMAGE], [LABELS], {}, "labels must be a list .* 1 for 2"),
        ([IMAGE], [LABELS[1:]], {}, r"images\[0\] has the shape \(72, 72\), .*labels.* \(71, 72\)"),
        ([IMAGE], [LABELS], {"masks": [LABELS[1:]]}, r"masks.* \(71, 72\)"),
        ([IMAGE], [0 * LABELS], {}, "labels are empty"),
        ([IMAGE], [LABELS], {"masks": [LABELS == 0]}, "labels are empty"),
        ([IMAGE], [ndimage.gaussian_filter(1.0 * LABELS, 1)], {}, "labels .*whole"),
        ([IMAGE], [LABELS - 1], {}, "below 0"),
        ([IMAGE], [LABELS * 0 + 1], {}, "one object"),
        ([IMAGE, {"a": IMAGE, "b": IMAGE}], [LABELS] * 2, {}, "One model takes one kind of image"),
        ([dict.fromkeys("abcdefghi", IMAGE)], [LABELS], {}, "takes 1 to 8"),
        ([IMAGE], [LABELS], {"rng": -1}, "rng must be"),
    ],
)
def test_what_cannot_be_learned_from_is_refused_before_any_fit(images, labels, options, message, monkeypatch):
    monkeypatch.setattr(learning, "Lesson", None)
    with pytest.raises(ValueError, match=message):
        fm.learn(images, labels, **options)
