"""floodmorse score."""

import json
from pathlib import Path
from typing import Annotated

import floodmorse
from floodmorse.analysis.scores import pool_scores
from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import SELECTION, JsonOption, path_argument
from floodmorse.cli.parsing import with_groups
from floodmorse.cli.summaries import score_rows
from floodmorse.files.writing.records import new_record
from floodmorse.pipeline.scoring import Scored, score_files
from floodmorse.pipeline.sources import Reading


@with_groups(reading=SELECTION)
def score(
    labels: Annotated[Path, path_argument("LABELS", "A label image, or a folder of them.")],
    truth: Annotated[
        Path, path_argument("TRUTH", "The reference labels, or a folder of them with the same names.")
    ],
    *,
    as_json: JsonOption = False,
    reading: Reading,
) -> None:
    """Score labels that exist against reference labels."""
    scored = score_files(labels, truth, reading)
    pooled = pool_scores([one.scores for one in scored])
    if as_json:
        images = [
            {"labels": str(one.labels), "truth": str(one.truth), "time": one.time, **one.scores}
            for one in scored
        ]
        say(json.dumps(new_record(floodmorse.__version__, **pooled, images=images), indent=2))
        return
    if len(scored) > 1:
        for one in scored:
            say(_line(one))
        say(f"{counted(len(scored), 'image')}, with the mean of their scores and the sum of their counts:")
    else:
        say(f"{scored[0].labels} against {scored[0].truth}:")
    rows = {"regions": f"{pooled['regions']:,}", "reference": f"{pooled['reference']:,}"} | score_rows(pooled)
    for title, text in rows.items():
        say(f"  {title:<10}{text:>10}")


def _line(one: Scored) -> str:
    name = one.labels if one.time is None else f"{one.labels}, time {one.time}"
    scores = one.scores
    found = f"{counted(scores['regions'], 'region')} for {scores['reference']:,}"
    return f"{name}: F1 {scores['f1']:.3f}, Rand {scores['rand']:.3f}, {found}"
