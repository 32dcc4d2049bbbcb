import sys
import warnings

import numpy as np
import pytest

from floodmorse import read_image
from floodmorse.files import memory
from floodmorse.runtime.file_errors import FileError, TooLargeError
from tests.files import forms
from tests.files.forms import CALIBRATED, PLAIN, noise


def sample(folder, name):
    """Return a path to read, its pixels, and the files that make it."""
    data = noise((3, 20, 37)) if name in CALIBRATED else noise((20, 37), np.uint8)
    path = (CALIBRATED | PLAIN)[name](folder / name, data)
    return path, data, sorted(file for file in path.rglob("*") if file.is_file()) or [path]


def attempt(path):
    """Return the pixels, or None after checking that the refusal is one line that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read_image(path).data
    except (FileError, TooLargeError) as error:
        assert path.name in str(error)
        assert "\n" not in str(error)
        return None


@pytest.mark.parametrize("name", CALIBRATED | PLAIN)
def test_changed_bytes_give_pixels_or_a_clear_error(tmp_path, monkeypatch, name):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e7)
    path, _, files = sample(tmp_path, name)
    rng = np.random.default_rng(0)
    for _ in range(20):
        file = files[rng.integers(len(files))]
        whole = file.read_bytes()
        broken = np.frombuffer(whole, np.uint8).copy()
        broken[rng.integers(min(len(whole), rng.choice([64, 512, 10**6])), size=3)] = rng.integers(
            256, size=3
        )
        file.write_bytes(broken)
        attempt(path)
        file.write_bytes(whole)


@pytest.mark.parametrize("name", CALIBRATED | PLAIN)
def test_a_cut_file_never_gives_other_pixels(tmp_path, name):
    path, data, files = sample(tmp_path, name)
    file = max(files, key=lambda file: file.stat().st_size)
    whole = file.read_bytes()
    for length in np.linspace(1, len(whole) - 1, 12).astype(int):
        file.write_bytes(whole[:length])
        if (pixels := attempt(path)) is not None:
            np.testing.assert_array_equal(pixels.T if ".nii" in name else pixels, data)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", b"", "is empty"),
        ("a.TIF", b"<html>Not found</html>", "not a TIFF file"),
        ("a.nd2", b"\xda\xce\xbe\x0a" + bytes(200), "damaged|needs nd2"),
        ("a.docx", b"words", "no format that can be read.*TIFF, PNG"),
    ],
)
def test_files_that_are_no_images(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises((ValueError, ImportError), match=f"{name}.*({cause})"):
        read_image(tmp_path / name)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros(5), "no image"),
        (np.zeros((0, 5)), "no image"),
        (np.zeros((4, 5), complex), "complex128.*magnitude"),
        (np.full((4, 5), None), "object.*array of numbers"),
    ],
)
def test_arrays_that_are_no_images(tmp_path, array, cause):
    with pytest.raises(ValueError, match=cause):
        read_image(forms.npy(tmp_path / "a.npy", array))


def test_metadata_cut_from_the_end_of_a_tiff_is_reported(tmp_path):
    path = forms.ome(tmp_path / "a.ome.tif", noise((6, 7)))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="lost some of its metadata"):
        np.testing.assert_array_equal(read_image(path).data, noise((6, 7)))


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.tif"):
        read_image(tmp_path / "gone.tif")


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("map.mrc", "mrcfile", "mrcfile"),
        ("v5.ome.zarr", "zarr", "zarr"),
        ("ilastik.h5", "h5py", "h5py"),
        ("zeiss.czi", "pylibCZIrw.czi", "pylibCZIrw"),
    ],
)
def test_a_missing_library_gives_its_install_command(tmp_path, monkeypatch, name, module, package):
    path, _, _ = sample(tmp_path, name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{name} needs {package}\. .*pip install.* {package}$"):
        read_image(path)


def test_only_the_chosen_part_has_to_fit(tmp_path, monkeypatch):
    data = noise((10, 2, 50, 50))
    path = forms.imagej(tmp_path / "a.tif", data, "ZCYX")
    monkeypatch.setattr(memory, "memory_limit", lambda: 60_000)
    with pytest.raises(MemoryError, match=r"a\.tif is too large.*100 kB.*60 kB.*--chunks"):
        read_image(path)
    np.testing.assert_array_equal(read_image(path, channel=1).data, data[:, 1])
