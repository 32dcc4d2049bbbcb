import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import floodmorse as fm
from floodmorse.pipeline.tracking import read_tracks

#: Each true track: its times, its first place, its step, its radius and its parent.
PATHS = {
    1: (range(8), (15, 12), (0, 3), 7, 0),
    2: ([0, 1, 2, 5, 6, 7], (45, 12), (0, 1), 7, 0),  # missed twice
    3: (range(4), (80, 50), (0, 0), 8, 0),
    4: (range(3), (45, 88), (0, 5), 7, 0),  # leaves
    5: (range(4, 8), (80, 42), (0, -2), 5.5, 3),
    6: (range(4, 8), (80, 58), (0, 2), 5.5, 3),
    7: (range(5, 8), (15, 98), (0, -3), 7, 0),  # enters
}


def movie(deep=False):
    y, x = np.indices((100, 100))
    frames = np.zeros((8, 100, 100), int)
    for track, (times, start, step, radius, _) in PATHS.items():
        for time in times:
            at = np.add(start, np.multiply(step, time - times[0]))
            frames[time][np.hypot(y - at[0], x - at[1]) < radius] = track
    return np.stack([frames] * 9, 1) if deep else frames


def shuffled(frames):
    rng = np.random.default_rng(0)
    return np.stack([np.append(0, 1000 * rng.permutation(frames.max()) + 1)[frame] for frame in frames])


def lineage(labels, table, truth):
    """Return the table in the true tracks' numbers. The labels must have just those tracks."""
    pairs = set(zip(labels[truth > 0].tolist(), truth[truth > 0].tolist(), strict=True))
    true = dict(pairs) | {0: 0}
    assert len(pairs) == len(true) - 1 == truth.max() and np.array_equal(labels > 0, truth > 0)
    rows = zip(*(np.array(column, int).tolist() for column in table.values()), strict=True)
    return {true[track]: (first, last, true[parent]) for track, first, last, parent in rows}


WANTED = {track: (path[0][0], path[0][-1], path[4]) for track, path in PATHS.items()}


@pytest.mark.parametrize("deep", [False, True])
def test_divisions_gaps_and_objects_that_come_and_go(deep):
    tracks = fm.track(shuffled(truth := movie(deep)))
    assert lineage(tracks.labels, tracks.table, truth) == WANTED
    assert sorted(map(len, tracks.to_napari()["graph"].values())) == [1, 1]


def test_each_setting():
    frames = shuffled(movie())
    assert len(fm.track(frames, max_gap=1).table["track"]) == 8
    assert not fm.track(frames, divisions=False).table["parent_track"].any()
    with pytest.raises(ValueError, match="max_gap must be"):
        fm.track(frames, max_gap=-1)


def test_spots_that_never_overlap_go_by_distance():
    rng, truth = np.random.default_rng(0), np.zeros((6, 200, 200), int)
    places = 20 + 40 * np.argwhere(np.ones((5, 5))) + rng.choice([-3, 3], (6, 25, 2)).cumsum(axis=0)
    for frame, own in zip(truth, places, strict=True):
        frame[*own.T] = np.arange(1, 26)
    tracks = fm.track(shuffled(truth))
    assert set(lineage(tracks.labels, tracks.table, truth).values()) == {(0, 5, 0)}
    assert len(fm.track(truth, max_distance=2).table["track"]) > 100


@pytest.mark.parametrize("filled", [[], [0], [1], [0, 2]])
def test_empty_frames(filled):
    frames = np.zeros((3, 4, 4), int)
    frames[filled] = 5
    assert np.array_equal(fm.track(frames).labels, frames // 5)


@pytest.mark.parametrize("still", [np.ones((9, 9), int), fm.Image(np.ones((3, 9, 9), int), "ZYX", None)])
def test_a_still_image_is_refused(still):
    with pytest.raises(ValueError, match="time"):
        fm.track(still)


def columns(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_the_command_and_the_challenge_s_layout(run, refused, capsys):
    from traccuracy.loaders import load_ctc_data

    fm.write_labels("a.tif", shuffled(truth := movie()), axes="TYX")
    assert (
        "7 tracks, 1 division"
        in run("track a.tif -o b.tif --tracks t.csv --table r.csv --ctc ctc --plot p.png").out
    )
    assert lineage(tifffile.imread("b.tif"), columns("t.csv"), truth) == WANTED
    graph = load_ctc_data("ctc", "ctc/res_track.txt").graph
    assert (
        len(graph) == sum(len(path[0]) for path in PATHS.values()) == len(read_tracks(Path("r.csv"))["data"])
    )
    assert graph.number_of_edges() == len(graph) - 5 and max(count for _, count in graph.out_degree) == 2
    capsys.readouterr()  # the loader's progress
    fm.write_labels("volume.tif", truth)
    assert "still image" in refused("track volume.tif -o c.tif", 2)
    assert "Add --track" in refused("segment a.tif -o c.tif --max-gap 1", 2)


def test_everything_that_segment_writes_is_numbered_by_track(run):
    truth = movie()
    light = ndimage.gaussian_filter(100.0 * (truth > 0), (0, 1, 1)) + np.random.default_rng(0).normal(
        0, 3, truth.shape
    )
    channels = np.float32(np.stack([light, truth], 1))
    tifffile.imwrite("a.tif", channels, imagej=True, metadata={"axes": "TCYX", "finterval": 30})
    line = "segment a.tif -o out --mode nuclei --channel 0 --measure 1 --track --skip-existing --table r.csv"
    assert "on 7 tracks" in run(f"{line} --outlines o.zip --tracks t.csv --plot p.png --report r.html").out
    table, labels = columns("r.csv"), tifffile.imread("out/a_labels.tif")
    assert len(set(zip(table["label"], table["max_intensity_1"], strict=True))) == 7 == labels.max()
    assert table["seconds"] == [f"{30.0 * int(time)}" for time in table["time"]]
    assert len(set(table["parent_track"])) == 2 and "7 tracks" in Path("r.html").read_text()
    run("measure a.tif out/a_o.zip -o again.csv")
    assert all(columns("again.csv")[name] == table[name] for name in ("time", "label", "size"))

    fm.write_labels("out/a_labels.tif", labels * 10, axes="TYX")
    run(line)
    for name in ("label", "parent_track"):
        assert columns("r.csv")[name] == [str(10 * int(one)) for one in table[name]]
