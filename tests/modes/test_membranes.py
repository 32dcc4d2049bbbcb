import numpy as np
import pytest
from scipy import ndimage
from skimage.segmentation import expand_labels

from floodmorse import compare, segment_membranes
from floodmorse.imaging.pyramid import CleanImage
from tests.modes.scenes import by_label, errors, faulty_pixels, mosaic, photograph, tissue

TISSUES = {"small": (18, (8, 8), None), "large": (50, (5, 5), None), "volume": (24, (2, 3, 3), (2, 1, 1))}
each_tissue = pytest.mark.parametrize(("diameter", "counts", "spacing"), TISSUES.values(), ids=TISSUES)


def noisy(image, deviation):
    return photograph(image, deviation, blur=0, seed=1)


@pytest.mark.parametrize(("diameter", "noise"), [(12, 0), (12, 0.1), (30, 0.02), (30, 0.3), (90, 0.2)])
def test_every_size_is_estimated_and_found(diameter, noise):
    walls, truth = tissue(diameter)
    result = segment_membranes(noisy(walls, noise), full_output=True)
    assert result.settings["diameter"] == pytest.approx(diameter, rel=0.15)
    assert errors(result.labels, truth, 0.75) == (0, 0)
    assert result.labels.all()


def hard_light(kind, diameter, counts, spacing):
    walls, truth = tissue(diameter, counts, spacing)
    rng, x = np.random.default_rng(2), np.indices(truth.shape)[-1]
    dots = ndimage.gaussian_filter(1.0 * (rng.random(truth.shape) < 2 / diameter**truth.ndim), 1)
    return truth, {
        "uneven light": (walls + 2) * np.linspace(0.3, 1, walls.shape[-1]),
        "faint": 0.2 * walls,
        "some cells brighter": walls * ndimage.maximum_filter(by_label(truth, [1, 1, 10, 1, 1, 3, 1]), 4),
        "filled cells": walls + by_label(truth, [0, 0.6, 0.2]),
        "gaps": walls * (np.abs(x % diameter - diameter / 2) >= diameter / 10),
        "vesicles": walls + 3 * dots * (2 * np.pi) ** (truth.ndim / 2),
        "faulty pixels": faulty_pixels(walls, rng),
    }[kind]


@each_tissue
@pytest.mark.parametrize(
    "kind",
    ["uneven light", "faint", "some cells brighter", "filled cells", "gaps", "vesicles", "faulty pixels"],
)
def test_hard_tissues(kind, diameter, counts, spacing):
    truth, light = hard_light(kind, diameter, counts, spacing)
    least = (
        0.93 if (kind, diameter) == ("vesicles", 18) else 0.94
    )  # there the noise moves it by 0.02 each way
    assert compare(segment_membranes(noisy(light, 0.04), spacing=spacing), truth).f1 > least


@each_tissue
@pytest.mark.parametrize("value", [0, 20])
def test_padding_gets_no_label(diameter, counts, spacing, value):
    walls, truth = tissue(diameter, counts, spacing)
    margins = [(2, 0), (25, 3), (0, 40)][-truth.ndim :]
    labels = segment_membranes(
        np.pad(noisy(walls + 4, 0.04), margins, constant_values=value), spacing=spacing
    )
    assert errors(labels, np.pad(truth, margins), 0.7) == (0, 0)


def test_cells_of_mixed_sizes():
    (fine, small), (coarse, large) = tissue(15, (12, 4)), tissue(60, (3, 3))
    walls, truth = np.hstack([fine, coarse]), np.hstack([small, large + 48])
    walls[:, 59:61] = 1
    assert errors(segment_membranes(noisy(walls, 0.05)), truth) == (0, 0)


def test_walls_of_one_pixel_that_run_diagonally():
    y, x = np.indices((160, 160))
    walls, truth = ((x + y) % 40 == 0) | ((x - y) % 40 == 0), (x + y) // 40 * 20 + (x - y) // 40 + 10
    assert compare(segment_membranes(noisy(walls, 0.02)), truth * ~walls).at(0.7).missed <= 1


def test_dark_walls_around_granular_cells():
    walls, truth = tissue(50)
    grain = ndimage.gaussian_filter(noisy(0 * walls, 1), 1.5)
    image = 1 - np.maximum(walls, 0.25 + 0.12 * grain / grain.std())
    assert compare(segment_membranes(image, boundaries="dark"), truth).rand > 0.93


def test_a_boolean_map():
    walls, truth = tissue(25)
    assert errors(segment_membranes(walls > 0.5), truth, 0.8) == (0, 0)


def test_split_acts_gradually():
    walls, truth = tissue(20, (8, 8))
    assert all(
        compare(segment_membranes(noisy(walls, 0.3), split=split), truth).f1 > 0.95 for split in (0.3, 0.7)
    )


def island(pitch, counts):
    """Return a tissue that has space around it, and its labels."""
    cells, _, _ = mosaic(pitch, counts)
    is_inner = np.pad(np.ones(np.subtract(counts, 2), bool), 1).ravel()
    truth = cells * is_inner[cells - 1]
    return photograph(ndimage.morphological_gradient(truth, 3) > 0), truth


@pytest.mark.filterwarnings("ignore:One region covers")
@pytest.mark.parametrize(("pitch", "counts"), [(16, (9, 9)), (40, (6, 5)), (18, (4, 5, 5))])
def test_the_background_gets_label_0(pitch, counts):
    image, truth = island(pitch, counts)
    assert errors(segment_membranes(image, background=True), truth, 0.6) == (0, 0)
    assert segment_membranes(image).all()


def test_packed_rods_in_phase_contrast():
    y, x = np.indices((72, 130))
    along = x + 13 * (y // 9 % 2)
    rods = np.hypot(np.maximum(np.abs(along % 26 - 12.5) - 8.5, 0), y % 9 - 4) < 4.1
    truth = np.pad((y // 9 * 10 + along // 26 + 1) * (rods & (along // 26 > 0) & (along // 26 < 5)), 45)
    body = ndimage.gaussian_filter(1.0 * (truth > 0), 1.1)
    image = noisy(0.7 * ndimage.gaussian_filter(body, 8) - body, 0.015)
    assert compare(segment_membranes(image, background=True), expand_labels(truth, 1)).f1 > 0.9


@pytest.mark.parametrize("background", [False, True])
def test_each_seed_gets_one_cell_with_its_own_number(background):
    image, truth = island(30, (5, 5))
    names = np.unique(truth)[1:]
    markers = np.zeros(truth.shape, np.int64)
    markers[tuple(np.array(ndimage.center_of_mass(truth > 0, truth, names), int).T)] = 1000 * names
    result = segment_membranes(image, markers=markers, background=background, full_output=True)
    assert (result.labels == 1000 * truth)[truth > 0].mean() > 0.93
    assert (result.labels[truth == 0] == 0).mean() == pytest.approx(int(background), abs=0.05)
    assert len(result.persistence) == len(names)


def test_two_seeds_share_a_cell_and_the_filters_apply_to_them():
    walls, _ = tissue(40, (2, 2))
    markers = np.zeros(walls.shape, int)
    markers[15, 15], markers[25, 25], markers[60, 60] = 1, 2, 7
    labels = segment_membranes(noisy(walls, 0.03), markers=markers)
    assert labels[markers > 0].tolist() == [1, 2, 7]
    smallest = np.bincount(labels.ravel())[[1, 2, 7]].min()
    fewer = segment_membranes(noisy(walls, 0.03), markers=markers, min_size=smallest + 1, full_output=True)
    assert len(fewer.persistence) == len(np.unique(fewer.labels)) - 1 == 2


@pytest.mark.parametrize(("boundaries", "other", "sign"), [("bright", "dark", -1), ("dark", "bright", 1)])
def test_the_wrong_polarity_gets_a_warning(boundaries, other, sign):
    with pytest.warns(UserWarning, match=f"boundaries='{other}'") as caught:
        result = segment_membranes(noisy(sign * tissue(24)[0], 0.1), boundaries=boundaries, full_output=True)
    assert result.warnings == (str(caught[0].message),)


def test_white_noise_has_no_walls():
    with pytest.warns(UserWarning, match="No walls were found"):
        assert segment_membranes(noisy(np.zeros((200, 200)), 1)).max() == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pitch", [6, 8])
def test_small_blurred_cells_do_not_collapse(pitch):
    cells, _, to_wall = mosaic(pitch, (30, 30), shake=0.4)
    puncta = np.exp(photograph(np.random.default_rng(1).normal(size=cells.shape), 0, 1))
    labels = segment_membranes(photograph(np.exp(-0.5 * to_wall**2) * puncta, 0.03, 0.9))
    assert labels.max() > 0.6 * cells.max() and np.bincount(labels.ravel()).max() < 0.05 * labels.size


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("width", [11, 20])
def test_a_mottled_ground_around_a_few_cells_holds_none(width):
    nearest, to_centre, _ = mosaic(width + 3, (3, 3), shake=0)
    truth = np.pad(nearest * (to_centre < width / 2), 5 * width)
    halo, mottle = photograph(truth > 0, 0, width / 3), np.random.default_rng(2).normal(size=truth.shape)
    image = photograph(0.6 * halo - (truth > 0) + 0.02 * width * photograph(mottle, 0, width / 4), 0.02)
    labels = segment_membranes(image, background=True)
    assert labels.max() == len(np.unique(labels[truth > 0])) == 9
    assert not labels[ndimage.distance_transform_edt(truth == 0) > width].any()


def test_a_region_that_covers_much_of_a_tissue_gets_a_warning():
    walls = np.pad(tissue(24)[0], [(0, 0), (0, 200)])
    with pytest.warns(UserWarning, match=r"One region covers \d\d% .* background=True"):
        segment_membranes(photograph(walls))


def test_the_windows_that_give_the_diameter_turn_with_the_image():
    image = photograph(np.zeros((256, 256)))
    image[64:128, 128:192] += np.arange(64)[:, None] // 4 % 2  # walls that run along X
    for turned, corner in ((image, (64, 128)), (image.T, (128, 64))):
        clean = CleanImage.of(turned, None, None, 1, mend_lines=False)
        assert tuple(part.start for part in clean.boxes(64)[0][1:]) == corner
        assert len(clean.boxes(128)) == 1  # three of four would leave out a corner
