from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import floodmorse as fm
from floodmorse.files.writing.label_stores import LabelStore
from tests.oracles.cases import sample

VOLUME = sample("nuclei_3d.tif")[10:50, :70, :70]
LINE = "segment in.tif --relief inverted --persistence 20"


@pytest.fixture(autouse=True)
def _image(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 1, "unit": "um"}
    tifffile.imwrite(tmp_path / "in.tif", VOLUME, imagej=True, resolution=(2, 2), metadata=metadata)


def stored(path="out.ome.zarr"):
    return zarr.open_array(f"{path}/0", mode="r")[:]


def expected():
    return fm.segment(~VOLUME, persistence=20, spacing=(1, 0.5, 0.5))


@pytest.mark.parametrize(
    "options",
    ["--relief gradient --smooth 1.5 --regions 9", "--mask mask.npy --min-size 50 --complex freudenthal"],
)
def test_chunks_give_the_labels_of_the_whole(run, options):
    np.save("mask.npy", VOLUME > 30)
    run(f"segment in.tif -o whole.npy {options}")
    run(f"segment in.tif -o out.ome.zarr --chunks 32 {options}")
    assert_array_equal(stored(), np.load("whole.npy"))


def test_an_independent_reader_opens_the_output_and_so_do_we(run):
    assert "labels: " in run(f"{LINE} -o out.ome.zarr --chunks 32").err
    (image,) = ngff_zarr.from_ngff_zarr("out.ome.zarr", validate=True).images
    assert_array_equal(image.data, expected())
    assert image.scale == {"z": 1, "y": 0.5, "x": 0.5} and image.axes_units["x"] == "micrometer"
    assert "image-label" in zarr.open_group("out.ome.zarr", mode="r").attrs["ome"]
    assert fm.read_image("out.ome.zarr").spacing == {"Z": 1, "Y": 0.5, "X": 0.5}
    run("segment out.ome.zarr -o again.zarr")
    assert_array_equal(stored("again.zarr"), fm.segment(expected(), spacing=(1, 0.5, 0.5)))


@pytest.mark.parametrize(("second", "resumed"), [("", True), ("--min-size 1", False)])
def test_an_interrupted_output_is_absent_and_a_second_run_finishes_it(run, second, resumed):
    write, written = LabelStore.write, []

    def fail_after_three(self, *arguments):
        if len(written) == 3:
            raise OSError(28, "No space left on device")
        written.append(write(self, *arguments))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LabelStore, "write", fail_after_three)
        assert "No space" in run(f"{LINE} -o out.ome.zarr --chunks 32 --workers 1", 1).err
    assert not Path("out.ome.zarr").exists()
    assert "ome" not in zarr.open_group("out.ome.zarr.partial/store", mode="r").attrs
    assert ("3 were written before" in run(f"{LINE} -o out.ome.zarr --chunks 32 {second}").out) == resumed
    assert_array_equal(stored(), expected())
    assert not Path("out.ome.zarr.partial").exists()


def test_only_our_own_labels_are_replaced(run, refused):
    run("segment in.tif -o out.ome.zarr")
    run(f"{LINE} -o out.ome.zarr")
    assert_array_equal(stored(), expected())
    assert "holds an input" in refused("segment out.ome.zarr -o out.ome.zarr")
    zarr.create_array("theirs.zarr", data=VOLUME)
    assert "not labels from floodmorse" in refused(f"{LINE} -o theirs.zarr")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_a_scheduler_runs_the_chunks(run, tmp_path):
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options, local_directory=tmp_path) as cluster:
        run(f"{LINE} -o out.ome.zarr --chunks 40 --scheduler {cluster.scheduler_address}")
        assert any(group.startswith("paint") for group in cluster.scheduler.task_prefixes)
    assert_array_equal(stored(), expected())


@pytest.mark.parametrize(
    "option",
    ["--relief distance", "--scheme minimal", "--lines", "--critical c.csv", "--report r.html"],
)
def test_an_option_that_needs_the_whole_image_is_refused_by_name(refused, option):
    message = refused(f"segment in.tif -o out.ome.zarr --chunks 32 {option}", 2)
    assert option.split()[0] in message and "cannot run in chunks" in message


def test_other_refusals(refused):
    assert "labels.ome.zarr" in refused("segment in.tif -o out.tif --chunks 32", 2)
    assert "--chunks must be" in refused("segment in.tif -o out.zarr --chunks 0")
    assert "no folder" in refused("segment in.tif -o nowhere/out.zarr")
