"""The panel's controls: a choice of layer, the settings of a mode, and the threshold."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QSlider,
    QWidget,
)

from floodmorse.modes.base import Mode
from floodmorse.modes.registry import MODES
from floodmorse.modes.settings import Channel, Choice, File, Number, Setting, Switch
from floodmorse.napari.layers import channel_of, is_result

_LARGEST = 10**9  # of a number that has no limit of its own
_STEPS = 1000
_POWER = 3  # most basins are shallow, so the slider is finest near 0


class LayerChoice(QComboBox):
    """A list, kept up to date, of the viewer's layers of one kind, less the plugin's results."""

    changed = Signal()

    def __init__(self, viewer: Viewer, kind: type[Layer], *, optional: bool, nothing: str = "none") -> None:
        super().__init__()
        self._viewer, self._kind, self._optional, self._nothing = viewer, kind, optional, nothing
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
        found = [one for one in self._viewer.layers if isinstance(one, self._kind) and not is_result(one)]
        self._layers = [None, *found] if self._optional else [*found]
        self.blockSignals(True)
        self.clear()
        self.addItems([self._nothing if layer is None else layer.name for layer in self._layers])
        self.setCurrentIndex(self._layers.index(chosen) if chosen in self._layers else 0)
        self.blockSignals(False)
        if self.layer is not chosen:
            self.changed.emit()


class _ChoiceControl(QComboBox):
    """A list of values, each under a caption."""

    def __init__(self, values: dict[str, Any], default: Any) -> None:
        super().__init__()
        self._values = values
        self.addItems(list(values))
        self.setCurrentIndex(list(values.values()).index(default))
        self.changed = self.currentIndexChanged

    def chosen(self) -> Any:
        return self._values[self.currentText()]


class _NumberControl(QDoubleSpinBox):
    """A number. A setting that has no default is left out at 0."""

    def __init__(self, setting: Number) -> None:
        super().__init__()
        self._optional = setting.default is None
        self.setDecimals(0 if setting.whole else 2)
        self.setRange(0, min(setting.most, _LARGEST))
        self.setSingleStep(setting.step)
        self.setValue(setting.default or 0)
        if self._optional:
            self.setSpecialValueText(setting.unset)
        self.setKeyboardTracking(False)  # on the way to 500, nobody means 5
        self.changed = self.valueChanged

    def chosen(self) -> float | None:
        return None if self._optional and not self.value() else self.value()


class _FractionControl(QWidget):
    """A number from 0 to 1, on a slider and in a box."""

    def __init__(self, setting: Number) -> None:
        super().__init__()
        self.slider, self.number = QSlider(Qt.Orientation.Horizontal), _NumberControl(setting)
        self.slider.setRange(0, 100)
        self.slider.setValue(round(100 * self.number.value()))
        self.slider.valueChanged.connect(lambda step: self.number.setValue(step / 100))
        self.number.valueChanged.connect(lambda value: self.slider.setValue(round(100 * value)))
        self.changed, self.chosen = self.number.changed, self.number.chosen
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.slider, 1)
        row.addWidget(self.number)


class _SwitchControl(QCheckBox):
    def __init__(self) -> None:
        super().__init__()
        self.changed = self.toggled

    def chosen(self) -> bool:
        return self.isChecked()


class _ChannelControl(LayerChoice):
    """The layer of one of a mode's inputs."""

    def __init__(self, viewer: Viewer, setting: Channel) -> None:
        super().__init__(viewer, Image, optional=False)
        self._unknown = f"{setting.name.upper()}_CHANNEL"

    def chosen(self) -> int | str:
        return channel_of(self.layer, self._unknown)


class _FileControl(QPushButton):
    """A file, which is read when it is picked, or a value that stands for one."""

    changed = Signal()
    refused = Signal(Exception)

    def __init__(self, setting: File) -> None:
        super().__init__("Open...")
        self._setting = setting
        self._value: Any = None
        self.clicked.connect(self._ask)

    def chosen(self) -> Any:
        return self._value

    def hold(self, value: Any) -> None:
        """Take a value as the user's choice."""
        self._value = self._setting.check(value)
        self.setText(value.name.replace("&", "&&") if isinstance(value, Path) else "not saved yet")
        self.changed.emit()

    def _ask(self) -> None:
        if name := QFileDialog.getOpenFileName(self, self._setting.label)[0]:
            try:
                self.hold(Path(name))
            except (ValueError, OSError) as error:
                self.refused.emit(error)


def _control_for(setting: Setting, viewer: Viewer, failed: Callable[[Exception], None]) -> Any:
    match setting:
        case File():
            control = _FileControl(setting)
            control.refused.connect(failed)
            return control
        case Channel():
            return _ChannelControl(viewer, setting)
        case Choice():
            return _ChoiceControl({option: option for option in setting.options}, setting.default)
        case Number(most=1):
            return _FractionControl(setting)
        case Number():
            return _NumberControl(setting)
        case Switch(variants=()):
            return _SwitchControl()
        case Switch():
            return _ChoiceControl(
                {"no": False, "yes": True} | {word: word for word in setting.variants}, False
            )
    raise TypeError(
        f"napari has no control for a {type(setting).__name__}, so {setting.name} can have no label."
    )


class ModeControls:
    """Rows of a form for the mode, and each setting that has a label. Only the chosen mode's are shown."""

    def __init__(
        self,
        form: QFormLayout,
        viewer: Viewer,
        button: QWidget,
        changed: Callable[[], None],
        failed: Callable[[Exception], None],
    ) -> None:
        """Put the settings that wait for the `button` above it, and the live ones below."""
        self._form = form
        self.mode = QComboBox()
        self.mode.addItems(list(MODES))
        # A plain cut needs a relief and a threshold to be of use.
        self.mode.setCurrentText(next(name for name, mode in MODES.items() if not mode.is_plain_cut))
        self.mode.setToolTip("\n".join(f"{mode.name}: {mode.finds}" for mode in MODES.values()))
        form.addRow("Mode", self.mode)
        # Modes that share a setting share its control.
        self._controls = {
            setting: _control_for(setting, viewer, failed)
            for mode in MODES.values()
            for setting in mode.options()
            if setting.label
        }
        for setting, control in self._controls.items():
            control.setToolTip(setting.help)
            control.changed.connect(lambda *_: changed())
            if not setting.live:
                form.addRow(setting.label, control)
        form.addRow(button)
        for setting, control in self._controls.items():
            if setting.live:
                form.addRow(setting.label, control)
        self.mode.currentTextChanged.connect(self._show_settings)
        self.mode.currentTextChanged.connect(lambda _: changed())
        self._show_settings()

    @property
    def shown(self) -> dict[str, Any]:
        """The chosen mode's controls, by the names of their settings."""
        settings = MODES[self.mode.currentText()].options()
        return {setting.name: self._controls[setting] for setting in settings if setting.label}

    @property
    def inputs(self) -> dict[str, Image | None]:
        """The layers of the chosen mode's other channels, by their names."""
        return {
            name: control.layer for name, control in self.shown.items() if isinstance(control, LayerChoice)
        }

    def chosen(self) -> Mode:
        """Return what the controls say. A switch that is off counts as not given."""
        values = {name: control.chosen() for name, control in self.shown.items()}
        return MODES[self.mode.currentText()](
            {name: value for name, value in values.items() if value is not False}
        )

    def control(self, name: str) -> Any:
        """Return the control of a setting that only one mode has."""
        return next(control for setting, control in self._controls.items() if setting.name == name)

    def _show_settings(self) -> None:
        shown = self.shown.values()
        for control in self._controls.values():
            show_row(self._form, control, control in shown)


def show_row(form: QFormLayout, field: QWidget, visible: bool) -> None:
    """Show or hide a control with its caption."""
    if hasattr(form, "setRowVisible"):  # from Qt 6.4 on, which also closes the gap
        form.setRowVisible(field, visible)
        return
    for widget in filter(None, (field, form.labelForField(field))):
        widget.setVisible(visible)


class ThresholdSlider(QWidget):
    """A persistence: on a slider, as a number, or automatic."""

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
        self.auto.setToolTip("The depth of the noise.")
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
        """Fit the slider to a new hierarchy, and make the threshold automatic."""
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
