"""Flood one small image on both complexes, by each of the three schemes."""

import matplotlib.pyplot as plt

import floodmorse as fm
from floodmorse.plots import plot_gradient

# The two lowest pixels touch at a corner, which only the Freudenthal complex counts as an edge.
image = [
    [0, 3, 3, 3],
    [3, 1, 3, 2],
    [3, 3, 5, 2],
    [4, 3, 3, 2],
]

figure, axes = plt.subplots(2, 3, figsize=(12, 10), layout="constrained")
for row, complex in zip(axes, ("cubical", "freudenthal"), strict=True):
    stack = fm.Stack.from_image(image, complex=complex)
    for ax, scheme in zip(row, ("maximal", "minimal", "minmax"), strict=True):
        sequence = fm.flood(stack, scheme)
        plot_gradient(sequence, ax=ax).set_title(f"{complex}, {scheme}\nMorse vector {sequence.morse_vector}")
figure.savefig("complexes_and_schemes.png")
