"""Flood the stack of Bertrand's "Morse Sequences on Stacks and Flooding Sequences", step by step."""

import matplotlib.pyplot as plt

import floodmorse as fm
from floodmorse.plots import plot_gradient

K = fm.SimplicialComplex(["ab", "bc", "cd", "bde"])
sections = {1: "c", 3: "d e cd de", 5: "a b ab bc be", 8: "bd bde"}
F = fm.Stack(K, {cell: level for level, cells in sections.items() for cell in cells.split()})
points = {"a": (0, 1), "b": (1, 1), "c": (1, 0), "d": (2, 0), "e": (2, 1)}

W = fm.flood(F, "maximal")

figure, axes = plt.subplots(2, 4, figsize=(13, 5), layout="constrained")
value = dict(zip(K, F.values(), strict=True))
for count, step in enumerate(W, 1):
    names = ", ".join("".join(cell) for cell in step)
    action = f"critical {names}" if len(step) == 1 else f"pair ({names})"
    title = f"{count}. Level {value[step[0]]}: {action}"
    print(title)

    # The first steps are themselves a flooding sequence, on the part of the complex that they have built.
    built = W.complex_after(count)
    so_far = fm.MorseSequence(fm.Stack(built, {cell: value[cell] for cell in built}), W[:count])
    ax = plot_gradient(so_far, points=points, ax=axes.flat[count - 1])
    ax.get_legend().set_visible(count == len(W))
    ax.set(title=title, xlim=(-0.2, 2.4), ylim=(-0.2, 1.3))

summary = f"Morse vector {W.morse_vector}:\none component and one loop."
axes.flat[-1].text(0.1, 0.5, summary, size=12, va="center")
axes.flat[-1].set_axis_off()
figure.savefig("paper.png")
