import numpy as np
import pytest
from matplotlib import pyplot

import floodmorse as fm
from floodmorse.modes.base import Relief
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import given_labels
from floodmorse.plots.figures import basins_figure, comparison_figure, diagram_figure, lines_figure


@pytest.mark.parametrize("shape", [(20, 30), (1, 40), (8, 10, 12)])
def test_a_whole_figure_holds_its_title_and_legend_without_pyplot(shape):
    image = np.random.default_rng(0).random(shape)
    relief = Relief(fm.hierarchy(image), 0.2)
    figure = basins_figure(Frame({"image": image}), given_labels(relief.hierarchy.cut()), relief, "$a_$.tif")
    figure.draw_without_rendering()
    assert figure.get_suptitle() == "$a_$.tif" and not pyplot.get_fignums()
    (legend,) = figure.legends
    assert "above 0.2" in legend.get_title().get_text()
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().get_points())

    table = relief.sequence.critical_cells(0.2)
    minima = (table["dimension"] == 0) & (abs(table.get("z", 4) - 4) <= 1)
    assert np.array_equal(
        figure.axes[0].collections[0].get_offsets().T, [table["x"][minima], table["y"][minima]]
    )


@pytest.mark.parametrize("shape", [(20, 30), (30, 20), (8, 10, 12)])
def test_no_text_falls_off_the_other_figures(shape):
    image, spacing = np.random.default_rng(0).random(shape), (2, 1, 1)[-len(shape) :]
    sequence = fm.flood(fm.Stack.from_image(image))
    for figure in (
        lines_figure(image, sequence.separatrices(), spacing, "title"),
        diagram_figure(sequence.persistence(), 0.2, "title"),
        comparison_figure(image, sequence.basins(), fm.segment(image, n_regions=2), spacing, "title"),
    ):
        figure.draw_without_rendering()
        (left, bottom), corner = figure.get_tightbbox().get_points()
        assert min(left, bottom, *(figure.get_size_inches() - corner)) >= 0
    assert not pyplot.get_fignums()
