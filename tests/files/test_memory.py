"""What is read lazily, and what the forecast of memory counts."""

import tracemalloc

import numpy as np
import pytest

from floodmorse import read_image
from floodmorse.files import memory
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from floodmorse.imaging.colour import luminance
from tests.files import forms
from tests.files.forms import noise

pytestmark = pytest.mark.filterwarnings("ignore:.*luminance")

RGB = {"photometric": "rgb", "compression": "zlib"}
COLOUR_TIFFS = {
    "tiles": lambda path, data: forms.plain_tiff(path, data, tile=(32, 48), **RGB),
    "strips": lambda path, data: forms.plain_tiff(path, data, rowsperstrip=7, **RGB),
    "planes of tiles": lambda path, data: forms.plain_tiff(
        path, np.moveaxis(data, -1, 0), tile=(32, 48), planarconfig="separate", **RGB
    ),
}


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", COLOUR_TIFFS)
def test_a_window_of_colour_has_the_right_values(tmp_path, form):
    data = noise((75, 101, 3), np.uint8)
    file = ImageFile(COLOUR_TIFFS[form](tmp_path / "a.tif", data))
    for key in (np.s_[30:70, 40:], np.s_[5::33, 3::50], np.s_[74, 100], np.s_[:, 48]):
        np.testing.assert_array_equal(LazyImage(file, Selection())[key], luminance(data)[key])
        np.testing.assert_array_equal(LazyImage(file, Selection(channel="blue"))[key], data[..., 2][key])


@pytest.mark.parametrize("form", [*COLOUR_TIFFS, "hdf5", "czi"])
def test_a_window_costs_far_less_than_its_plane(tmp_path, form):
    data = np.tile(noise((64, 64, 3), np.uint8), (16, 16, 1))
    save = COLOUR_TIFFS.get(form) or (
        lambda path, data: getattr(forms, form)(path, data[..., 0].astype("u2"))
    )
    image = LazyImage(ImageFile(save(tmp_path / "a", data)), Selection())
    image[:1, :1]  # which imports the codec
    assert peak_of(image.__getitem__, np.s_[100:164, 100:164]) < data.nbytes / 8


@pytest.mark.parametrize("form", [*COLOUR_TIFFS, "png", "palette"])
def test_the_forecast_covers_what_reading_colour_takes(tmp_path, monkeypatch, form):
    data = np.tile(noise((64, 64, 3), np.uint8) // 64, (24, 24, 1))
    save = COLOUR_TIFFS | {
        "png": forms.picture,
        "palette": lambda path, data: forms.picture(path, data[..., 0], noise((4, 3))),
    }
    path = save[form](tmp_path / "a.png", data)
    peak = peak_of(read_image, path)
    assert peak < 4 * data.nbytes
    monkeypatch.setattr(memory, "memory_limit", lambda: 0.85 * peak)
    with pytest.raises(MemoryError, match="too large"):
        read_image(path)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_file_that_decodes_only_whole_has_to_be_converted_before_chunks_help(tmp_path, monkeypatch, name):
    data = np.zeros((1500, 1500), np.uint8)
    if name == "a.png":
        forms.picture(tmp_path / name, data)
    else:
        forms.plain_tiff(tmp_path / name, data, compression="zlib", rowsperstrip=1500)
    monkeypatch.setattr(memory, "memory_limit", lambda: 2e6)
    image = LazyImage(ImageFile(tmp_path / name), Selection())
    for read in (image.read, lambda: image[:64, :64]):
        with pytest.raises(MemoryError, match="Save it as a tiled TIFF"):
            read()


def test_the_forecast_counts_outlines_and_their_number(run, monkeypatch):
    np.save("a.npy", np.random.default_rng(0).integers(0, 255, (100, 100), np.uint8))
    for limit, line, words in (
        (3e5, "--regions 2 --outlines a.zip", "piece by piece"),
        (3e6, "--outlines a.zip", "regions. Merge them"),
    ):
        monkeypatch.setattr("floodmorse.files.memory.memory_limit", lambda limit=limit: limit)
        run("segment a.npy -o l.npy")
        assert words in run(f"segment a.npy {line}", 1).err
