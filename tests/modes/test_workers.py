"""The modes give the same result when every step is shared among threads, however small the image."""

from functools import partial

import numpy as np
import pytest

from floodmorse import segment_cells, segment_membranes, segment_nuclei
from floodmorse.modes.cells import nearest
from floodmorse.modes.nuclei import search
from floodmorse.runtime import threads
from tests.modes.scenes import mosaic, photograph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("counts", "steps"), [((5, 6), None), ((2, 2, 3), (2, 1, 1))], ids=["plane", "volume"]
)
@pytest.mark.parametrize("job", ["nuclei", "membranes", "cytoplasm", "membrane"])
def test_three_workers_give_the_labels_of_one(monkeypatch, job, counts, steps):
    _, to_centre, to_wall = mosaic(30, counts, steps)
    dna, walls, bodies = (photograph(light) for light in (to_centre < 6, to_wall < 1.5, to_centre < 14))
    for image in (dna, walls, bodies):
        image[..., :20, :] = -1  # padding
        image[..., 40, 33::9] = 5  # hot pixels
    mask = np.ones(dna.shape, bool)
    mask[..., -7:] = False
    run = {
        "nuclei": partial(segment_nuclei, dna),
        "membranes": partial(segment_membranes, walls),
        "cytoplasm": partial(segment_cells, bodies, nuclei=dna, stain=job),
        "membrane": partial(segment_cells, walls, nuclei=dna, stain=job),
    }[job]
    alone = run(mask=mask, spacing=steps, workers=1, full_output=True)

    monkeypatch.setattr(threads, "SMALLEST_SHARE", 1)
    monkeypatch.setattr(search, "_THREADED_PIXELS", 1)
    monkeypatch.setattr(nearest, "_BATCH", 7)
    shared = run(mask=mask, spacing=steps, workers=3, full_output=True)
    assert alone.labels.max() > 4 and shared.settings == alone.settings
    np.testing.assert_array_equal(shared.labels, alone.labels)
    np.testing.assert_array_equal(shared.persistence, alone.persistence)
