"""How a front end hears of the work while it goes on."""

from pathlib import Path

from floodmorse.pipeline.job import Summary


class Listener:
    """Hears of each step, and does nothing. A front end overrides what it wants to show."""

    def segmented(self, summary: Summary) -> None:
        """An image's outputs have been written."""

    def failed(self, path: Path, error: Exception) -> None:
        """An image of a batch has failed, and the batch goes on."""

    def round_begins(self, purpose: str, chunks: int) -> None:
        """A pass over this many chunks is about to start."""
