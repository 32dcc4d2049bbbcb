import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from tests.files import forms

TRUTH = np.array([[1, 1, 0, 2, 2, 0, 3, 3]] * 2, np.uint8)
MERGED, EMPTY = np.minimum(TRUTH, 2), 0 * TRUTH


def save(**images):
    for name, labels in images.items():
        path = Path(name.replace("__", "/") + ".tif")
        path.parent.mkdir(exist_ok=True)
        fm.write_labels(path, labels)


def test_two_files_get_the_scores_of_compare(run):
    save(ours=MERGED)
    forms.picture(Path("painted.png"), TRUTH, palette=[[0, 0, 0], [255, 0, 0], [0, 76, 0], [0, 0, 9]])
    expected = fm.compare(MERGED, TRUTH).as_dict()
    report = json.loads(run("score ours.tif painted.png --json").out)
    assert {name: report[name] for name in expected} == expected
    assert "F1 at 0.5      0.400" in run("score ours.tif painted.png").out


def test_folders_are_paired_by_name_and_what_is_left_over_is_told(run):
    save(out__a_labels=TRUTH, out__b_labels=MERGED, out__b_look=EMPTY, out__c_labels=TRUTH)
    save(truth__b=TRUTH, truth__a=TRUTH, truth__d=TRUTH)
    result = run("score out truth --json")
    report = json.loads(result.out)
    assert [(one["truth"], one["f1"]) for one in report["images"]] == [
        ("truth/a.tif", 1),
        ("truth/b.tif", 0.4),
    ]
    assert (report["f1"], report["regions"], report["reference"]) == (pytest.approx(0.7), 5, 6)
    assert [report["objects"][1][name] for name in ("threshold", "matched", "merged")] == [0.55, 4, 2]
    assert [line.split()[1] for line in result.err.splitlines()] == ["out/c_labels.tif", "truth/d.tif"]
    assert "out/b_labels.tif: F1 0.400" in run("score out truth").out


def test_a_time_series_is_scored_frame_by_frame(run):
    fm.write_labels("ours.tif", [TRUTH, MERGED], axes="TYX")
    tifffile.imwrite("truth.tif", np.stack([TRUTH, 4 * (TRUTH > 0) - TRUTH]), metadata=None)
    frames = json.loads(run("score ours.tif truth.tif --json").out)["images"]
    assert [(frame["time"], frame["f1"]) for frame in frames] == [(0, 1), (1, 0.4)]
    assert json.loads(run("score ours.tif truth.tif --json --time 1").out)["f1"] == 0.4


def test_a_black_and_white_mask_is_taken_piece_by_piece(run):
    save(ours=TRUTH)
    forms.picture(Path("mask.png"), np.uint8(255) * (TRUTH > 0))
    result = run("score ours.tif mask.png --json")
    assert json.loads(result.out)["f1"] == 1 and "mask.png is black and white" in result.err


def test_refusals(refused):
    save(one__a=TRUTH, other__b=TRUTH, twice__a_mask=TRUTH, twice__a_labels=TRUTH, small=TRUTH[:, :4])
    np.save("halves.npy", TRUTH / 2)
    assert "No image in one has the name of one in other" in refused("score one other")
    assert "are both labels of a" in refused("score one twice")
    assert "small.tif is 2 x 4" in refused("score one/a.tif small.tif")
    assert "halves.npy has values that are not whole" in refused("score one/a.tif halves.npy")
    assert "two files, or two folders" in refused("score one small.tif", 2)
    assert "no file or folder gone" in refused("score one gone")
