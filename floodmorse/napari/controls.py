"""The panel's controls: a choice of layer, the settings of a mode, and the threshold."""

import math

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QGridLayout,
    QLineEdit,
    QSlider,
    QWidget,
)

from floodmorse.microscopy.reliefs import RELIEFS
from floodmorse.napari.layers import is_result
from floodmorse.napari.work import Settings

_STEPS = 1000
_POWER = 3  # most basins are shallow, so the slider is finest near 0


class LayerChoice(QComboBox):
    """A list, kept up to date, of the viewer's layers of one kind, less the plugin's results."""

    changed = Signal()

    def __init__(self, viewer: Viewer, kind: type[Layer], *, optional: bool) -> None:
        super().__init__()
        self._viewer, self._kind, self._optional = viewer, kind, optional
        self._layers: list[Layer | None] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.currentIndexChanged.connect(self.changed)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._refresh)
        self._refresh()

    @property
    def layer(self) -> Layer | None:
        """The chosen layer."""
        return self._layers[self.currentIndex()] if self._layers else None

    def choose(self, layer: Layer) -> None:
        """Choose a layer as the user would."""
        self.setCurrentIndex(self._layers.index(layer))

    def _refresh(self) -> None:
        chosen = self.layer
        found = [la for la in self._viewer.layers if isinstance(la, self._kind) and not is_result(la)]
        self._layers = [None, *found] if self._optional else [*found]
        self.blockSignals(True)
        self.clear()
        self.addItems(["none" if layer is None else layer.name for layer in self._layers])
        self.setCurrentIndex(self._layers.index(chosen) if chosen in self._layers else 0)
        self.blockSignals(False)
        if self.layer is not chosen:
            self.changed.emit()


def _choice(items: tuple[str, ...], tip: str) -> QComboBox:
    box = QComboBox()
    box.addItems(items)
    box.setToolTip(tip)
    return box


def _number(value: float, most: float, step: float, tip: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setRange(0, most)
    box.setSingleStep(step)
    box.setValue(value)
    box.setToolTip(tip)
    return box


class ModeControls:
    """Rows of a form for the mode and its options. Only the chosen mode's are shown."""

    def __init__(self, form: QFormLayout) -> None:
        self._form = form
        self.mode = _choice(
            ("basins", "nuclei", "membranes"),
            "basins: a watershed of the relief\nnuclei: separate objects on a background\n"
            "membranes: cells that walls enclose",
        )
        self.relief = _choice(
            RELIEFS,
            "intensity: dark objects\ninverted: bright objects\ngradient: objects with edges\n"
            "distance: bright, round objects that touch",
        )
        self.smooth = _number(0, 100, 0.5, "First blur by a Gaussian of this deviation, in pixels along X.")
        self.polarity = _choice(("bright", "dark"), "What the nuclei or the walls are, against the rest.")
        self.diameter = _number(0, 10_000, 2, "The width of a typical object, in pixels along X.")
        self.diameter.setSpecialValueText("estimate")
        self.split = _number(0.5, 1, 0.05, "How readily to split objects that touch, from 0 to 1.")
        self._basins = {"Relief": self.relief, "Smooth": self.smooth}
        self._objects = {"They are": self.polarity, "Diameter": self.diameter, "Split": self.split}
        for label, control in {"Mode": self.mode, **self._basins, **self._objects}.items():
            form.addRow(label, control)
        self.mode.currentTextChanged.connect(self._show_options)
        self._show_options("basins")

    def _show_options(self, mode: str) -> None:
        for controls, shown in ((self._basins, mode == "basins"), (self._objects, mode != "basins")):
            for control in controls.values():
                control.setVisible(shown)
                self._form.labelForField(control).setVisible(shown)
        self._form.labelForField(self.polarity).setText("Nuclei are" if mode == "nuclei" else "Walls are")

    @property
    def settings(self) -> Settings:
        """What the controls say."""
        return Settings(
            mode=self.mode.currentText(),
            relief=self.relief.currentText(),
            smooth=self.smooth.value(),
            diameter=self.diameter.value() or None,
            split=self.split.value(),
            polarity=self.polarity.currentText(),
        )


class Threshold(QWidget):
    """A persistence: on a slider, as a number, or left to the mode."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.slider, self.number, self.auto = (
            QSlider(Qt.Orientation.Horizontal),
            QLineEdit(),
            QCheckBox("auto"),
        )
        self.slider.setRange(0, _STEPS)
        self.slider.setPageStep(_STEPS // 20)
        self.slider.setToolTip("Keep only the regions that are deeper than this. Further right gives fewer.")
        self.auto.setToolTip("For basins, the depth of the noise. The other modes merge by their own rules.")
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.number, 0, 0)
        grid.addWidget(self.auto, 0, 1)
        grid.addWidget(self.slider, 1, 0, 1, 2)
        self.slider.valueChanged.connect(self._slid)
        self.number.editingFinished.connect(self._typed)
        self.auto.clicked.connect(self._toggled)
        self.reset(0, 0)

    @property
    def value(self) -> float | None:
        """The chosen persistence, or None for the automatic one."""
        return None if self.auto.isChecked() else self._value

    def reset(self, automatic: float, deepest: float) -> None:
        """Fit the slider to a new hierarchy, and leave the threshold to the mode."""
        self._automatic, self._top = automatic, 1.01 * deepest or 1.0  # still above `deepest` once rounded
        self._display(automatic, auto=True)

    def _display(self, value: float, *, auto: bool, move: bool = True) -> None:
        self._value = value
        self.auto.setChecked(auto)
        self.number.setText(f"{value:.6g}")
        if move:
            self.slider.blockSignals(True)
            self.slider.setValue(round(_STEPS * min(value / self._top, 1) ** (1 / _POWER)))
            self.slider.blockSignals(False)

    def _slid(self, step: int) -> None:
        # Rounded, so that the number on show gives the same regions on the command line.
        self._display(float(f"{self._top * (step / _STEPS) ** _POWER:.3g}"), auto=False, move=False)
        self.changed.emit()

    def _typed(self) -> None:
        if not self.number.isModified():  # the focus only passed through
            return
        try:
            value = float(self.number.text())
        except ValueError:
            value = math.nan
        if value >= 0:
            self._display(value, auto=False)
            self.changed.emit()
        else:
            self._display(self._value, auto=self.auto.isChecked())

    def _toggled(self, auto: bool) -> None:
        self._display(self._automatic if auto else self._value, auto=auto)
        self.changed.emit()
