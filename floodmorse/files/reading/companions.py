"""Open a mask or a label image so that it lines up with its image."""

from floodmorse.files.errors import FileError
from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection, choose_series


def open_companion(
    file: ImageFile, image: LazyImage, selection: Selection, *, labels: bool = False
) -> LazyImage:
    """Return a view with the shape of `image`, or of one of its frames.

    The image's choices of series, channel and projection apply where the companion has the same choice to
    make, and axes that its file does not name are the image's.
    """
    series = choose_series(file.path, file.series, selection.series if len(file.series) > 1 else None)
    stored = "".join(a for a, size in zip(series.axes, series.shape, strict=True) if size > 1 or a in "YX")
    shape = tuple(size for a, size in zip(series.axes, series.shape, strict=True) if size > 1 or a in "YX")
    frame, axes = image.at(0), None
    colour = "S" * stored.endswith("S")
    for like in (image, frame):
        # Programs save any stack as slices, so a shape that is the image's counts for more than a name.
        if shape[: len(shape) - len(colour)] == like.shape and set(stored) <= set("QTZYXS"):
            axes = like.axes + colour if stored.removesuffix("S").endswith("YX") else None
    if axes is None and stored.count("Q") == 1 and "Z" not in stored:
        axes = stored.replace("Q", "Z")
    choices = Selection(
        series=selection.series if len(file.series) > 1 else None,
        channel=selection.channel if "C" in stored else None,
        axes=axes,
        project=selection.project if "Z" in (axes or stored) and "Z" not in image.axes else None,
    )
    view = LazyImage(file, choices, labels=labels, quiet=True)
    if not set(view.axes) & set("CQ"):
        view = view.for_segmenting()
        if view.shape in (image.shape, frame.shape) and ("T" in view.axes) == (view.ndim > frame.ndim):
            return view
    raise FileError(
        f"{file.path} is {in_pixels(view.shape)} ({view.axes}), but {image.path} is {in_pixels(image.shape)} "
        f"({image.axes}). Crop or resize it to match."
    )
