"""Open a mask or a label image so that it lines up with its image."""

from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection, choose_series, real_axes
from floodmorse.runtime.file_errors import FileError


def open_companion(file: ImageFile, image: LazyImage, selection: Selection) -> LazyImage:
    """Return a lazy image of regions, with the shape of `image` or of one of its frames.

    The image's choices of series, channel and projection apply where the companion has the same choice to
    make, and axes that its file does not name are the image's.
    """
    several = len(file.series) > 1
    number = choose_series(file.path, file.series, selection.series if several else None)
    series = file.series[number]
    real = real_axes(series.axes, series.shape)
    stored, shape = "".join(series.axes[at] for at in real), tuple(series.shape[at] for at in real)
    frame, axes = image.at(0), None
    colour = "S" if stored.endswith("S") else ""
    for like in (image, frame):
        # Programs save any stack as slices, so a shape that is the image's counts for more than a name.
        if shape[: len(shape) - len(colour)] == like.shape and set(stored) <= set("QTZYXS"):
            axes = like.axes + colour if stored.removesuffix("S").endswith("YX") else None
    if axes is None and stored.count("Q") == 1 and "Z" not in stored:
        axes = stored.replace("Q", "Z")
    choices = Selection(
        series=number,
        channel=selection.channel if "C" in stored else None,
        axes=axes,
        project=selection.project if "Z" in (axes or stored) and "Z" not in image.axes else None,
    )
    companion = LazyImage(file, choices, labels=True, quiet=True)
    if not set(companion.axes) & set("CQ"):
        companion = companion.for_segmenting()
        like = image if "T" in companion.axes else frame
        if companion.shape == like.shape and ("T" in companion.axes) == ("T" in like.axes):
            return companion
    raise FileError(
        f"{file.path} is {in_pixels(companion.shape)} ({companion.axes}), but {image.path} is "
        f"{in_pixels(image.shape)} ({image.axes}). Crop or resize it to match."
    )
