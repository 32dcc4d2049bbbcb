"""Open a data set, which may be one file or many, without reading its pixels."""

from contextlib import ExitStack
from pathlib import Path

from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.reading.folders import natural_order, read_folder, read_joint
from floodmorse.files.reading.formats import ZARR, SingleFile, image_suffix, looks_like_image
from floodmorse.files.reading.patterns import is_joint
from floodmorse.files.series import Series


def entries_of(folder: Path) -> list[Path]:
    """Return what is in a folder in natural order, without hidden files such as macOS leaves."""
    return sorted((path for path in folder.iterdir() if not path.name.startswith(".")), key=natural_order)


class ImageFile(SingleFile):
    """An open data set, which may also be a folder of slices."""

    @property
    def is_folder_of_slices(self) -> bool:
        """Whether it was stacked from the files of a folder, with nothing but their names to go by."""
        return self.format == "folder of slices" and len(self.series[0].members) > 1

    def _read(self, stack: ExitStack) -> tuple[str, list[Series]]:
        if is_joint(self.path):
            return "files of a pattern", [read_joint(self.path)]
        if not self.path.is_dir() or is_zarr(self.path) or image_suffix(self.path) in ZARR.suffixes.split():
            return super()._read(stack)
        entries = entries_of(self.path)
        # Content counts only where no name does, so that a backup such as z1.tif.bak is no slice.
        files = list(filter(image_suffix, entries)) or list(filter(looks_like_image, entries))
        return read_folder(self.path, files, stack)
