"""floodmorse view."""

import os
import sys
from types import ModuleType

from floodmorse.cli import options
from floodmorse.cli.parsing import with_groups
from floodmorse.files.errors import MissingExtraError, install_command
from floodmorse.pipeline.sources import Reading, Source

_SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


@with_groups(reading=options.READING)
def view(image: options.ImageArgument, *, reading: Reading) -> None:
    """Open an image in napari, to segment it with a live threshold."""
    with Source(image, reading) as source:
        napari = _load_napari()
        pixels, inside = source.read_all_times()
    # napari lines up the last axes, so a mask of one frame takes the last of these.
    frames, space = len(source.axes) - len(source.shape), len(source.shape)
    placement = {
        "axis_labels": tuple(source.axes),
        "scale": (1.0,) * frames + (source.spacing or (1.0,) * space),
        "units": ("pixel",) * frames + ("um" if source.spacing else "pixel",) * space,
    }
    viewer = napari.Viewer(title=f"{image.name} - floodmorse")
    viewer.add_image(pixels, name=image.resolve().stem, rgb=False, **placement)
    panel = viewer.window.add_plugin_dock_widget("floodmorse", "Segment")[1]
    if inside is not None:
        placement = {name: values[-inside.ndim :] for name, values in placement.items()}
        panel.mask_choice.choose(viewer.add_labels(inside, name="mask", visible=False, **placement))
    napari.run()


def _load_napari() -> ModuleType:
    """Import napari, or say what keeps it from opening a window."""
    try:
        import napari
        import qtpy  # noqa: F401  (it fails if there is no Qt)
    except ImportError as error:
        install = install_command('"napari[pyqt6]"')
        raise MissingExtraError(
            f"floodmorse view needs napari and Qt ({error}). Install them with: {install}"
        ) from error
    if sys.platform == "linux" and not any(map(os.environ.get, _SCREENS)):  # Qt would abort the process
        raise OSError("There is no display for napari's window. Save a picture with floodmorse plot instead.")
    return napari
