"""What can happen to a plane of nuclei between the slide and the file.

Each accident returns the new light of a `Scene`, whose ground is at 0 and whose nuclei are at about 1.
"""

from collections.abc import Callable
from string import ascii_letters, digits
from typing import NamedTuple

import numpy as np
import skimage
from camera import compressed, dots, ground_texture, log_uniform, photograph
from PIL import Image, ImageDraw
from scipy import ndimage


class Scene(NamedTuple):
    """A plane, and the source of chance for what happens to it."""

    rng: np.random.Generator
    light: np.ndarray
    labels: np.ndarray
    diameter: float

    def ground_texture(self, sigma: float | np.ndarray) -> np.ndarray:
        """Return smooth noise of deviation 1."""
        return ground_texture(self.rng, self.light.shape, sigma)

    def dots(self, per_nucleus: float, sigma: float) -> np.ndarray:
        """Return Gaussian dots, so many in a square as wide as a nucleus."""
        return dots(self.rng, self.light.shape, np.ones(2), per_nucleus / self.diameter**2, sigma)

    def between(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is uniform."""
        return log_uniform(self.rng, low, high)

    def across(self) -> np.ndarray:
        """Return each pixel's place along some direction, which is most often an axis."""
        angle, (y, x) = (
            self.rng.choice([0, np.pi / 2, self.rng.uniform(0, np.pi)]),
            np.indices(self.light.shape),
        )
        return y * np.sin(angle) + x * np.cos(angle)


def _some_brighter(scene: Scene) -> np.ndarray:
    rng, count = scene.rng, scene.labels.max() + 1
    brighter = (rng.random(count) < rng.uniform(0.1, 0.6)) & (np.arange(count) > 0)
    gains = np.where(brighter, scene.between(2, 25) ** rng.uniform(0.5, 1, count), 1)
    owners = skimage.segmentation.expand_labels(scene.labels, rng.integers(3))
    return scene.light * ndimage.gaussian_filter(gains[owners], 1)


def _foci(scene: Scene) -> np.ndarray:
    foci = scene.dots(scene.between(1.5, 14), max(scene.diameter / scene.between(12, 35), 0.7))
    return (
        scene.light + scene.between(0.7, 8) * foci * ndimage.gaussian_filter(1.0 * (scene.labels > 0), 1) ** 3
    )


def _nucleoli(scene: Scene) -> np.ndarray:
    depth = ndimage.distance_transform_edt(~skimage.segmentation.find_boundaries(scene.labels)) * (
        scene.labels > 0
    )
    holes = (scene.ground_texture(scene.diameter / 9) > scene.rng.uniform(-1, 1)) & (
        depth > 1 + scene.diameter / 8
    )
    return scene.light * (1 - scene.rng.uniform(0.4, 0.9) * ndimage.gaussian_filter(1.0 * holes, 1))


def _cytoplasm(scene: Scene) -> np.ndarray:
    away = ndimage.distance_transform_edt(scene.labels == 0) / scene.diameter
    body = away < scene.between(0.3, 1) * (1 + 0.4 * scene.ground_texture(scene.diameter / 2))
    body = ndimage.gaussian_filter(1.0 * body, scene.between(0.7, 1 + scene.diameter / 5))
    return scene.light + scene.between(0.1, 0.7) * body * np.exp(
        scene.rng.uniform(0, 0.25) * scene.ground_texture(2)
    )


def _haze(scene: Scene) -> np.ndarray:
    return scene.light + scene.between(0.04, 0.3) * scene.dots(
        0.05, scene.diameter * scene.rng.uniform(0.33, 0.6)
    )


def _dust(scene: Scene) -> np.ndarray:
    sigma = scene.between(0.6, max(scene.diameter / 16, 1.1))
    return scene.light + scene.between(0.3, 4) * scene.dots(scene.between(0.03, 3), sigma)


def _specks(scene: Scene) -> np.ndarray:
    specks = scene.dots(
        3 * scene.diameter**2 / scene.light.size, min(scene.rng.uniform(0.8, 2), scene.diameter / 8)
    )
    return scene.light + scene.between(3, 80) * specks


def _fibres(scene: Scene) -> np.ndarray:
    line = (scene.ground_texture(scene.between(15, 60)) - scene.rng.uniform(0, 1)) * scene.between(10, 40)
    return scene.light + scene.between(0.2, 4) * np.exp(-(line**2))


def _uneven_light(scene: Scene) -> np.ndarray:
    return scene.light + scene.between(0.05, 1) * (
        3 + scene.ground_texture(scene.diameter * scene.between(1, 5))
    )


def _mottled_ground(scene: Scene) -> np.ndarray:
    return scene.light + scene.between(0.02, 0.2) * scene.ground_texture(
        scene.between(1, 1.5 + scene.diameter / 3)
    )


def _shadows(scene: Scene) -> np.ndarray:
    """Stripes as in a light sheet, or steps as between tiles."""
    places = (scene.across() + 1000) / scene.between(2, 100)
    profile = ndimage.map_coordinates(scene.rng.normal(size=1000), [places], order=scene.rng.integers(2))
    return (scene.light + scene.between(0.1, 2)) * np.exp(scene.between(0.05, 0.3) * profile)


def _field_stop(scene: Scene) -> np.ndarray:
    """A bright ground that ends at a curved edge."""
    lit = ndimage.gaussian_filter(1.0 * (scene.ground_texture(80) > -0.7), scene.between(0.5, 6))
    return scene.light + scene.between(0.2, 2) * lit


def _defocus(scene: Scene) -> np.ndarray:
    blurred = ndimage.gaussian_filter(scene.light, scene.diameter / scene.between(7, 20))
    return blurred + scene.between(0.005, 0.05) * scene.ground_texture(0)


def _noise(scene: Scene) -> np.ndarray:
    return photograph(scene.rng, scene.light, scene.between(0.03, 0.2 + scene.diameter / 60))


def _interference(scene: Scene) -> np.ndarray:
    """The camera's rows differ in their offset, at random or in waves."""
    offsets = scene.rng.normal(size=(len(scene.light), 1))
    waves = np.sin(scene.across() / scene.between(0.7, 3))
    return scene.light + scene.between(0.03, 0.3) * (offsets if scene.rng.random() < 0.5 else waves)


def _display_curve(scene: Scene) -> np.ndarray:
    return np.clip(scene.light + 0.05, 0, scene.between(0.7, 10)) ** scene.between(0.45, 1.8)


def _writing(scene: Scene) -> np.ndarray:
    """Captions and a scale bar."""
    rng, page = scene.rng, Image.new("L", scene.light.shape[::-1])
    pen = ImageDraw.Draw(page)
    for x, y in rng.integers(0, page.size, (3, 2)).tolist():
        text = "".join(rng.choice(list(ascii_letters + 3 * digits + "     "), rng.integers(3, 12)))
        pen.text((x - 30, y), text, 255, font_size=scene.between(9, 30), stroke_width=int(rng.random() < 0.2))
    pen.rectangle((x - 30, y - rng.integers(4, 12), x + rng.integers(10, 80), y - 2), 255)
    ink = np.asarray(page) / 255 * ~ndimage.binary_dilation(scene.labels > 0, iterations=2)
    return scene.light + ink * (scene.between(1, 5) - scene.light)


def _compression(scene: Scene) -> np.ndarray:
    levels = min(scene.between(25, 200), 400 / max(scene.light.max(), 1e-3))
    return compressed(scene.rng.uniform(0, 30) + levels * scene.light, scene.rng.integers(30, 90)) / levels


#: In the order in which they would happen, each with its chance.
_ACCIDENTS: dict[Callable[[Scene], np.ndarray], float] = {
    _foci: 0.12,
    _nucleoli: 0.08,
    _some_brighter: 0.2,
    _cytoplasm: 0.12,
    _haze: 0.15,
    _dust: 0.15,
    _specks: 0.12,
    _fibres: 0.06,
    _uneven_light: 0.15,
    _mottled_ground: 0.15,
    _shadows: 0.08,
    _field_stop: 0.05,
    _defocus: 0.08,
    _noise: 0.3,
    _interference: 0.12,
    _display_curve: 0.1,
    _writing: 0.08,
    _compression: 0.15,
}


def spoil(scene: Scene) -> np.ndarray:
    """Let a few accidents happen."""
    for accident, chance in _ACCIDENTS.items():
        if scene.rng.random() < chance:
            scene = scene._replace(light=accident(scene))
    return scene.light.astype(np.float32)
