"""The buttons that choose what a click on the image does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QWidget

from floodmorse.editing.editor import TOOLS

_HINTS = {
    "Add": "Click in the middle of an object that was missed.",
    "Split": "Click in the middle of one of the two objects that share a region.",
    "Join": "Click where two regions meet.",
    "Delete": "Click on a region that is no object.",
}
_TREMOR = 4  # pixels of the screen: a mouse that moves further is dragging the view


class Tools(QWidget):
    """A button for each tool, of which at most one is down, and one to undo."""

    chosen = Signal(str)  #: how to use the tool that was picked
    clicked = Signal(str, tuple)  #: the tool, and the place in the viewer's world

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self._tool = viewer, ""
        self.buttons, self.undo = {tool: QPushButton(tool) for tool in TOOLS}, QPushButton("Undo")
        self.undo.setToolTip("Take back the last click or stroke of the brush.")
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(2)
        for tool, button in self.buttons.items():
            button.setCheckable(True)
            button.setToolTip(_HINTS[tool])
            button.clicked.connect(lambda down, tool=tool: self._pick(tool if down else ""))
            row.addWidget(button)
        row.addWidget(self.undo)

    def hideEvent(self, _event: Any) -> None:
        """Let go of the mouse when the tools are hidden, or the panel is closed."""
        self._pick("")

    def _pick(self, tool: str) -> None:
        callbacks = self._viewer.mouse_drag_callbacks
        if self._tool:
            callbacks.remove(self._follow_mouse)
        self._tool = tool
        for name, button in self.buttons.items():
            button.setChecked(name == tool)
        if tool:
            callbacks.append(self._follow_mouse)
            self.chosen.emit(_HINTS[tool])

    def _follow_mouse(self, viewer: Viewer, event: Any) -> Iterator[None]:
        """Tell a click from a drag. napari resumes this at each event, until the button is released."""
        active, start, position = viewer.layers.selection.active, np.array(event.pos), tuple(event.position)
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):  # such as the brush
            return
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > _TREMOR:
                return
            yield
        self.clicked.emit(self._tool, position)
