"""Find the images of a batch, and give each result a name of its own."""

import glob
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from floodmorse.files.errors import FileError
from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.reading.formats import image_suffix, looks_like_image
from floodmorse.files.reading.opening import entries_of, natural_order
from floodmorse.files.writing.labels import is_own_tiff
from floodmorse.files.writing.records import read_record, relative

#: What follows an image's name in the names of its labels and of its record.
LABELS, RECORD = "_labels.tif", "_labels.json"

_LONGEST_NAME = 180  # bytes, which leaves room for an ending within the usual 255


def expand(path: Path) -> list[Path]:
    """Return the images that a pattern matches, or the path itself. Not every shell does that for us."""
    if path.exists() or not set("*?[") & set(str(path)):
        return [path]
    matches = (Path(match) for match in glob.iglob(str(path), recursive=True))  # noqa: PTH207 (may be absolute)
    found = [
        match for match in matches if image_suffix(match) or (match.is_file() and match.suffix == path.suffix)
    ]
    if not found:
        raise FileError(f"No image matches {path}. Check the pattern, and its letter case.")
    return sorted(found, key=natural_order)


def find_images(paths: Sequence[Path], results: Path) -> list[Path]:
    """Return the images among files, folders and patterns, once each and without earlier `results`."""
    found: dict[str, Path] = {}
    for path in (match for given in paths for match in expand(given)):
        folder = path.is_dir() and not is_zarr(path) and not image_suffix(path)
        inside = list(filter(looks_like_image, entries_of(path))) if folder else [path]
        if not inside:
            raise FileError(f"{path} has no images in it. For its subfolders, use '{path / '**' / '*'}'.")
        for image in inside:
            found.setdefault(relative(image, results), image)
    made = {name for record in results.glob(f"*{RECORD}") for name in read_record(record).get("outputs", ())}
    made |= {path.name for path in _unrecorded(results) if is_own_tiff(path)}
    if images := [image for place, image in found.items() if place not in made]:
        return images
    raise FileError(f"{paths[0]} has only the results of an earlier run. Give -o another folder.")


def name_results(images: Sequence[Path], results: Path) -> dict[Path, str]:
    """Name each image's results after it, adding its folders or its extension where two would collide.

    An image keeps the name that it has in `results`, and never takes that of another image that still exists,
    or of labels that another program wrote.
    """
    owners = {}
    for record in results.glob(f"*{RECORD}"):
        source = (read_record(record).get("inputs") or [{}])[0].get("path")
        if source is None or (results / source).exists():
            owners[record.name.removesuffix(RECORD)] = source
    kept = {source: name for name, source in owners.items()}
    foreign = [path.name.removesuffix(LABELS) for path in _unrecorded(results) if not is_own_tiff(path)]
    taken = set(map(_folded, [*owners, *foreign]))
    wanted = Counter(name for image in images for name in set(map(_folded, _names(image))))
    names = {}
    for image in images:
        name = kept.get(relative(image, results))
        if name is None:
            unique = [one for one in _names(image) if wanted[_folded(one)] == 1]
            name = next(one for one in _or_numbered(unique, _names(image)[0]) if _folded(one) not in taken)
            taken.add(_folded(name))
        names[image] = name
    return names


def _unrecorded(results: Path) -> list[Path]:
    """Return the labels with no record: someone else's, or those of a run that was killed between the two."""
    return [path for path in results.glob(f"*{LABELS}") if not path.with_suffix(".json").exists()]


def _names(image: Path) -> list[str]:
    """Return names for an image's results, from the plainest to the most particular."""
    suffix = image_suffix(image) or image.suffix
    stem = image.name[: len(image.name) - len(suffix)]
    folders = image.parent.resolve().parts[1:]
    names = []
    for depth in range(min(len(folders), 4) + 1):
        name = "_".join([*folders[len(folders) - depth :], stem])
        names += [name, name + suffix.replace(".", "_")]
    return [
        name.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore").lstrip(".") for name in names
    ]


def _or_numbered(names: list[str], stem: str) -> Iterator[str]:
    yield from names
    yield from (f"{stem}_{number}" for number in count(1))


def _folded(name: str) -> str:
    """Return a name as a disk sees it that ignores letter case and the encoding of accents."""
    return unicodedata.normalize("NFC", name).casefold()
