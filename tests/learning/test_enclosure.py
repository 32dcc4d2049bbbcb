"""The rays of the second round, against a literal reading of them."""

import numpy as np

from floodmorse.modes.learned.enclosure import enclosure


def test_the_readings_are_those_of_eight_rays():
    foreground, rim = np.random.default_rng(0).random((2, 1, 30, 44), np.float32)
    walls = (rim + (1 - foreground) / 2).reshape(15, 2, 22, 2).mean(axis=(1, 3))
    found = enclosure(foreground, rim)
    for y, x in [(0, 0), (7, 11), (14, 3), (2, 21)]:
        wanted = []
        for reach in (2, 5, 10):
            points = x + 1j * y + np.outer(np.exp(1j * np.arange(8) * np.pi / 4), np.arange(1, reach + 1))
            met = walls[
                points.imag.round().astype(int).clip(0, 14), points.real.round().astype(int).clip(0, 21)
            ]
            highest, lines = met.max(axis=1), np.hstack([met[:4], met[4:]]).mean(axis=1)
            closed = np.minimum(highest[:4], highest[4:]).max()
            wanted += [highest.min(), highest.mean(), closed, lines.max(), lines.min()]
        np.testing.assert_allclose(found[:, 0, y, x], wanted, rtol=1e-5)
