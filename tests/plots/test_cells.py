import numpy as np
import pytest
from matplotlib.colors import same_color

import floodmorse as fm
from floodmorse.plots import plot_basins, plot_critical_cells, plot_gradient, plot_separatrices

RED = "#d62728"
TRIANGLE = {"a": (0, 0), "b": (6, 0), "c": (0, 6)}


def flooded(*shape):
    return fm.flood(fm.Stack.from_image(np.random.default_rng(0).random(shape)))


def arrows(ax):
    return {(text.xyann, text.xy) for text in ax.texts if text.arrow_patch}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("shape", [(12, 15), (6, 7, 8), (1, 20)])
@pytest.mark.parametrize("persistence", [0, 0.3])
def test_each_dimension_has_its_cells_its_shape_and_its_colour(ax, shape, persistence):
    sequence = flooded(*shape)
    assert plot_critical_cells(sequence, persistence=persistence, ax=ax) is ax
    table = sequence.critical_cells(persistence)
    for dimension, marks in enumerate(ax.collections):
        places = np.column_stack([table["x"], table["y"]])[table["dimension"] == dimension]
        assert np.array_equal(marks.get_offsets(), places)
    assert len({marks.get_paths()[0].vertices.tobytes() for marks in ax.collections}) == len(shape) + 1
    assert len({marks.get_facecolor().tobytes() for marks in ax.collections}) == len(shape) + 1
    assert legend(ax)[0].startswith("minima") and legend(ax)[-1].startswith("maxima")
    assert ax.get_ylim() == (shape[-2] - 0.5, -0.5)


@pytest.mark.parametrize("shape", [(80, 80), (18, 18, 18)])
def test_a_crowded_image_shows_its_strongest_cells_and_says_so(ax, shape):
    sequence = flooded(*shape)
    plot_critical_cells(sequence, ax=ax)
    assert 550 < sum(len(marks.get_offsets()) for marks in ax.collections) <= 600 < sum(sequence.morse_vector)
    assert "persistence above 0." in ax.get_legend().get_title().get_text()


def test_plots_on_top_keep_the_frame_of_the_image(ax):
    sequence = flooded(12, 15)
    plot_basins(np.zeros((12, 15)), sequence.basins(), spacing=(2, 1), ax=ax)
    plot_critical_cells(sequence, ax=plot_separatrices(sequence.separatrices(), ax=ax))
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_aspect()) == ((-0.5, 14.5), (11.5, -0.5), 2)
    assert len(legend(ax)) == 4


def test_a_valley_is_drawn_as_x_against_y(ax):
    image = np.full((3, 5), 9)
    image[1] = 0, 1, 2, 1, 0
    assert plot_separatrices(fm.flood(fm.Stack.from_image(image)).separatrices("valleys"), ax=ax) is ax
    x, y = np.concatenate(ax.collections[0].get_segments()).T
    assert (x.min(), x.max(), set(y)) == (0, 4, {1}) and legend(ax) == ["valleys"]


def test_no_separatrices_is_an_empty_picture():
    ax = plot_separatrices(fm.flood(fm.Stack.from_image(np.zeros((3, 5)))).separatrices())
    assert not ax.collections[0].get_segments() and ax.get_xlim() == (-0.5, 4.5)


def test_separatrices_of_an_explicit_complex_follow_its_points(ax):
    sequence = fm.flood(fm.Stack.from_vertices(fm.SimplicialComplex([(0, 1), (1, 2)]), [0, 5, 1]))
    plot_separatrices(sequence.separatrices("valleys"), points=[(10, 1), (20, 3), (30, 2)], ax=ax)
    assert {(10, 1), (30, 2)} <= set(map(tuple, np.concatenate(ax.collections[0].get_segments())))
    assert ax.get_xlim()[0] <= 10 and ax.get_xlim()[1] >= 30


def test_an_arrow_runs_from_the_middle_of_a_face_to_that_of_its_coface(ax):
    sequence = fm.MorseSequence(fm.SimplicialComplex(["abc"]), ["a", ("b", "ab"), ("c", "ac"), ("bc", "abc")])
    assert plot_gradient(sequence, points=TRIANGLE, ax=ax) is ax
    assert arrows(ax) == {((6, 0), (3, 0)), ((0, 6), (0, 3)), ((3, 3), (2, 2))}
    assert {text.get_text() for text in ax.texts} == {"", "a", "b", "c"}
    assert legend(ax) == ["critical", "vertex to edge", "edge to face"] and not ax.yaxis_inverted()


def test_only_critical_cells_are_red(ax):
    steps = ["a", ("b", "ab"), ("c", "ac"), "bc"]
    plot_gradient(fm.MorseSequence(fm.SimplicialComplex(["ab", "bc", "ac"]), steps), points=TRIANGLE, ax=ax)
    edges = zip(ax.collections[1].get_segments(), ax.collections[1].get_colors(), strict=True)
    assert [edge.tolist() for edge, colour in edges if same_color(colour, RED)] == [[[6, 0], [0, 6]]]
    dots = [
        dot for line in ax.lines if same_color(line.get_color(), RED) for dot in line.get_xydata().tolist()
    ]
    assert dots == [[0, 0]]


@pytest.mark.parametrize("complex", ["cubical", "freudenthal"])
def test_pixels_show_their_values_where_they_lie(ax, complex):
    image = np.array([[0, 7, 3], [5, 9, 4]])
    sequence = fm.flood(fm.Stack.from_image(image, complex=complex))
    plot_gradient(sequence, ax=ax)
    shown = {text.xy: text.get_text() for text in ax.texts if text.get_text()}
    assert shown == {(x, y): str(value) for (y, x), value in np.ndenumerate(image)}
    assert len(arrows(ax)) == len(sequence.gradient()) and ax.yaxis_inverted()


@pytest.mark.parametrize("complex", ["cubical", "freudenthal"])
def test_a_larger_image_has_every_arrow_and_no_numbers(ax, complex):
    image = np.random.default_rng(0).random((12, 20))
    sequence = fm.flood(fm.Stack.from_image(image, complex=complex, mask=image > 0.05))
    plot_gradient(sequence, ax=ax)
    grid, faces, edges, minima, quiver = ax.collections
    assert len(grid.get_segments()) == sequence.complex.f_vector[1]
    assert (
        len(minima.get_offsets()),
        len(edges.get_paths()),
        len(faces.get_paths()),
    ) == sequence.morse_vector
    assert len(sequence.gradient()) == quiver.N and not ax.texts and ax.yaxis_inverted()
    for x, y, right, down in zip(quiver.X, quiver.Y, quiver.U, quiver.V, strict=True):
        if x % 1 == y % 1 == 0:  # an arrow from a pixel points to a lower one
            assert image[int(y + 2 * down), int(x + 2 * right)] < image[int(y), int(x)]


def test_vertices_lie_on_a_circle_by_default():
    ax = plot_gradient(fm.flood(fm.Stack.from_vertices(fm.SimplicialComplex(["ab"]), {"a": 1, "b": 2.5})))
    names = {text.get_text(): np.hypot(*text.xy) for text in ax.texts if text.get_text()}
    assert names == pytest.approx({"a = 1": 1, "b = 2.5": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda W: plot_critical_cells(W), "needs a sequence on an image"),
        (lambda W: plot_critical_cells(flooded(4, 4), persistence=-1), "persistence must be"),
        (lambda W: plot_gradient(W, points={"a": (0, 0)}), "nothing for the vertex 'b'"),
        (lambda W: plot_gradient(W, points=dict.fromkeys("abc", (0, 0, 0))), "draws in the plane"),
        (lambda W: plot_gradient(flooded(2, 2, 2)), "draws in the plane"),
        (lambda W: plot_gradient(flooded(65, 64)), "too many for arrows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(fm.morse_sequence(fm.SimplicialComplex(["abc"])))
