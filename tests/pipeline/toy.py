"""A whole mode with two inputs: the pieces of the image that are brighter than a second channel."""

import numpy as np

from floodmorse import hierarchy
from floodmorse.modes.base import Mode
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.settings import Channel, Choice, Number, Switch
from floodmorse.runtime.errors import Message, argument


class BrighterMode(Mode):
    name, finds = "brighter", "what outshines another channel"
    inputs = (Channel("ground", "The channel to beat.", label="Ground"),)
    settings = (
        Number("margin", "By how much. By default it is estimated.", unit="VALUE", label="Margin"),
        Number("depth", "The least depth of a region.", unit="VALUE", default=1.0, label="Depth", live=True),
        Choice("ink", "The ink.", options=("grey", "colour"), default="grey", label="Ink is"),
        Switch("edges", "Which edges.", variants=("xy",)),
    )
    estimated = ("margin",)

    @property
    def in_colour(self):
        return self.values["ink"] == "colour"

    def halo(self, settings, steps):
        return np.ceil(16 / steps).astype(int)

    def prepare(self, frame):
        excess = frame.image.astype(float) - frame.inputs.get("ground", 0)
        self.margin = float(excess.max() / 2) if self.values["margin"] is None else self.values["margin"]
        self.tree = hierarchy(-excess, mask=excess > self.margin)

    def finish(self, settings):
        depth = settings["depth"]
        chosen = {"margin": self.margin, "depth": depth, "edges": settings["edges"]}
        warnings = (
            () if self.margin >= 10 else (Message(f"These are faint. Try {argument('ink', 'colour')}."),)
        )
        persistence = self.tree.regions(persistence=depth)["persistence"]
        return Segmentation(self.tree.cut(persistence=depth), chosen, self.tree, persistence, warnings)
