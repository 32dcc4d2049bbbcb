"""floodmorse compare."""

import json
from pathlib import Path
from typing import Annotated, Any

import floodmorse
from floodmorse.analysis.baseline import Contest, hold_contest
from floodmorse.cli.messages import say
from floodmorse.cli.options import OUTPUTS, READING, ImageArgument, JsonOption, flag
from floodmorse.cli.parsing import with_groups
from floodmorse.cli.recipes import recipe_group
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.outputs import Outputs
from floodmorse.files.writing.records import new_record
from floodmorse.pipeline.job import Job
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.sources import Reading
from floodmorse.pipeline.studies import Study

_SIDES = ("floodmorse", "scikit-image")


@with_groups(
    reading=READING,
    recipe=recipe_group([BASINS], without=("n_regions", "min_size", "markers", "lines", "scheme")),
)
def compare(
    image: ImageArgument,
    *,
    truth: Annotated[
        Path | None, flag("--truth", "LABELS", None, "A label image to score both against.")
    ] = None,
    plot: Annotated[
        Path | None,
        flag("--plot", "FILE", OUTPUTS, "Both results, and where they differ (.png, .pdf, .svg)."),
    ] = None,
    as_json: JsonOption = False,
    recipe: Recipe,
    reading: Reading,
) -> None:
    """Run floodmorse and scikit-image's watershed on the same relief, and compare the results."""
    check_figure(plot)
    study = Study.read(image, Job(reading, recipe), [plot], labels=truth)
    outcome = study.run()
    flooding = outcome.flooding
    contest = hold_contest(
        flooding.relief, flooding.mask, outcome.threshold, flooding.complex, flooding.spacing, recipe.workers
    )
    report = _report(image, contest, study)
    if plot:
        from floodmorse.plots.figures import comparison_figure

        figure = comparison_figure(
            study.frame.image, contest.ours, contest.theirs, study.frame.spacing, image.name
        )
        with Outputs() as outputs:
            write_figure(outputs, plot, figure)
    say(json.dumps(report, indent=2) if as_json else _as_text(report) + f"\n  wrote {plot}" * bool(plot))


def _report(path: Path, contest: Contest, study: Study) -> dict[str, Any]:
    between = floodmorse.compare(contest.ours, contest.theirs)
    sides: list[dict[str, Any]] = [
        {"regions": between.n_regions, "seconds": contest.our_time, "compile_seconds": contest.warm_up},
        {
            "regions": between.n_reference,
            "seconds": contest.their_time,
            "markers": "h_minima" if contest.persistence else "local_minima",
        },
    ]
    for side, labels in zip(sides, (contest.ours, contest.theirs), strict=True):
        side["scores"] = None if study.labels is None else floodmorse.compare(labels, study.labels).as_dict()
    return new_record(
        floodmorse.__version__,
        image=str(path),
        persistence=contest.persistence,
        agreement=between.agreement,
        **dict(zip(_SIDES, sides, strict=True)),
    )


def _as_text(report: dict[str, Any]) -> str:
    ours, theirs = sides = [report[name] for name in _SIDES]
    rows = {
        "": list(_SIDES),
        "regions": [f"{side['regions']:,}" for side in sides],
        "time": [f"{1000 * side['seconds']:,.1f} ms" for side in sides],
    }
    if ours["scores"]:
        for title, name in (("F1 at 0.5", "f1"), ("mean F1", "mean_f1"), ("Rand", "rand")):
            rows[title] = [f"{side['scores'][name]:.3f}" for side in sides]
        for name in ("matched", "missed", "extra", "split", "merged"):
            rows[name] = [f"{side['scores']['objects'][0][name]:,}" for side in sides]
    cut = f", persistence {float(report['persistence']):.4g}" if report["persistence"] else ""
    return "\n".join(
        [
            f"{report['image']}{cut}",
            *(f"  {title:<10}{left:>14}{right:>14}" for title, (left, right) in rows.items()),
            f"  {report['agreement']:.2%} of pixels agree. scikit-image was seeded by {theirs['markers']}.",
            f"  Not counted: {ours['compile_seconds']:.1f} s for floodmorse to compile or load its kernels.",
        ]
    )
