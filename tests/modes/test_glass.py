import imageio.v3 as iio
import numpy as np
import pytest

import floodmorse as fm
from tests.modes.scenes import balls, errors, photograph


@pytest.mark.filterwarnings("ignore:The result is doubtful")
def test_compressed_glass_has_no_nuclei_but_pale_ones_on_it_are_found():
    truth = np.pad(balls(24, (3, 3)), [(0, 250), (0, 250)])
    light = 240 * np.exp(-0.12 * photograph(truth > 0, 0)[..., None] * [1, 1.2, 0.5])
    pixels = np.random.default_rng(0).normal(light, 2.5).astype(np.uint8)
    slide = iio.imread(iio.imwrite("<bytes>", pixels, extension=".jpg", quality=75))
    labels = fm.segment_nuclei(slide, objects="stained", diameter=24, stain_weights=(1, 0, 0))
    assert errors(labels, truth) == (0, 0)
