"""Find the images among files, folders and patterns."""

import glob
from collections.abc import Sequence
from pathlib import Path

from floodmorse.files.batches.results import RECORD
from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.reading.folders import natural_order
from floodmorse.files.reading.formats import image_suffix, looks_like_image
from floodmorse.files.reading.opening import entries_of
from floodmorse.files.writing.marks import is_own_output
from floodmorse.files.writing.records import read_record, relative
from floodmorse.runtime.checks import warn
from floodmorse.runtime.file_errors import FileError

#: The endings of files that lie beside images as a rule, and that nobody takes for images.
_PAPERWORK = (
    ".txt .csv .tsv .json .xml .yaml .yml .md .log .ini .db .html .pdf .svg .doc .docx .xls .xlsx .ods "
    ".ppt .pptx .py .ipynb .ijm .m .r .sh .roi .geojson"
)
_NAMED = 10  # files in one notice


def expand(path: Path) -> list[Path]:
    """Return the images that a pattern matches, or the path itself. Not every shell does that for us."""
    if not _is_pattern(path):
        return [path]
    matches = _outside_stores(_matches(path))
    # A pattern that spells out an extension asks for those files, whatever they hold.
    spelled = [match for match in matches if path.suffix and match.suffix == path.suffix and match.is_file()]
    found = [*spelled, *_images_among(sorted(set(matches) - set(spelled), key=natural_order))]
    if not found:
        raise FileError(f"No image matches {path}. Check the pattern, and its letter case.")
    return sorted(found, key=natural_order)


def _is_pattern(path: Path) -> bool:
    return not path.exists() and bool(set("*?[") & set(str(path)))


def _matches(pattern: Path) -> list[Path]:
    """Match a pattern, whose brackets may be part of a name such as "plate [1]"."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    rest = str(pattern.relative_to(root))
    for attempt in (rest.replace("[", "[[]"), rest):
        if matches := glob.glob(attempt, root_dir=root, recursive=True):  # noqa: PTH207 (it skips hidden files)
            return [root / match for match in matches]
    return []


def _outside_stores(paths: list[Path]) -> list[Path]:
    """Leave out the insides of the Zarr stores among these, and of those that are still being written."""
    stores = {
        path for path in paths if path.name.endswith(".zarr.partial") or (path.is_dir() and is_zarr(path))
    }
    return [path for path in paths if stores.isdisjoint(path.parents)]


def _images_among(paths: list[Path]) -> list[Path]:
    """Return those that can be read, and tell of the others that might be images too."""
    images, others = [], []
    for path in paths:
        if looks_like_image(path):
            images.append(path)
        elif path.is_file() and path.suffix.lower() not in _PAPERWORK.split():
            others.append(path)
    if others:
        more = f" and {len(others) - _NAMED:,} more" if len(others) > _NAMED else ""
        warn(f"Left out, as no image that can be read: {', '.join(map(str, others[:_NAMED]))}{more}.")
    return images


def find_images(paths: Sequence[Path], results: Path) -> list[Path]:
    """Return the images among files, folders and patterns, once each and without the results of any run."""
    found: dict[str, Path] = {}
    for path in (match for given in paths for match in expand(given)):
        folder = path.is_dir() and not is_zarr(path) and not image_suffix(path)
        inside = _images_among(entries_of(path)) if folder else [path]
        if not inside:
            raise FileError(f"{path} has no images in it. For its subfolders, use '{path / '**' / '*'}'.")
        for image in inside:
            found.setdefault(relative(image, results), image)
    own = recorded_outputs(results, results)
    candidates = {place: path for place, path in found.items() if place not in own}
    folders = {path.parent for path in candidates.values()}
    recorded = {place for folder in folders for place in recorded_outputs(folder, results)}
    # A shell turns images/* into names, so even a named file is passed over if a record lists it.
    named = set(paths)
    images = [
        path
        for place, path in candidates.items()
        if place not in recorded and (path in named or not is_own_output(path))
    ]
    images = images or [path for path in candidates.values() if path in named]
    if not images:
        raise FileError(f"{paths[0]} has only the results of an earlier run. Name the images themselves.")
    if len(images) < len(candidates):
        warn(f"Labels and figures from other runs are left out: {len(candidates) - len(images):,} in all.")
    return images


def recorded_outputs(folder: Path, start: Path) -> set[str]:
    """Return the files that the records in a folder list as results, as seen from `start`."""
    records = map(read_record, folder.glob(f"*{RECORD}"))
    return {relative(folder / name, start) for record in records for name in record.get("outputs", ())}
