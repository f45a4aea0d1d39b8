"""`simulate` and `evaluate`: compare models in simulated worlds, and on a real file."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nodes.cli.file_options import file_options
from nodes.cli.output import (
    json_option,
    print_json,
    print_table,
    progress,
    say,
    show_warnings,
    warn,
)
from nodes.files import FileOptions
from overlay.errors import BadInput, TrustmeshError

if TYPE_CHECKING:
    from nodes.lab import Contender, Result, Run
    from nodes.lab.experiment import Spread

_PLOT_FORMATS = (".png", ".svg", ".pdf")
_USUAL_MODELS = {
    "forecast": ("adaptive", "credibility", "beta", "mean"),
    "links": ("evidence", "mean"),
}
_FILE = click.Path(dir_okay=False, path_type=Path)


def _model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    model = click.option(
        "--model",
        "models",
        metavar="NAME[:KEY=VALUE,...]",
        multiple=True,
        help="A model to compare (repeatable), or all. The lab also has consensus, rateweb and"
        " dmtc, our interpretations of the papers' rivals, and dawid-skene.",
    )
    param = click.option(
        "--param",
        "params",
        metavar="KEY=VALUE",
        multiple=True,
        help="A parameter for each chosen model that takes it (repeatable).",
    )
    return model(param(command))


@click.command("simulate")
@click.option(
    "--world",
    default="market",
    metavar="NAME",
    help="What to simulate: market (default), criteria, honesty or cloud.",
)
@click.option(
    "--lie",
    metavar="NAME",
    help="How the liars behave: none, scatter, invert, badmouth, promote, camouflage, turncoat,"
    " on-off, on-off-service, whitewash, stuffing, sybil, sybil-copy or discrimination."
    " Default: the world's own.",
)
@click.option("--liars", default=0.4, show_default=True, help="The share of raters who lie, 0..1.")
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same run.")
@click.option(
    "--runs",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Run N seeds, and average the results.",
)
@click.option("--entries", type=int, help="How many ratings there are. Default: the world's own.")
@click.option("--raters", type=int, help="How many raters there are. Default: the world's own.")
@click.option("--services", type=int, help="How many services there are. Default: the world's own.")
@click.option("--own", default=0, help="Give the viewer this many more ratings of its own.")
@click.option(
    "--flood",
    type=int,
    help="The size of an attack: ratings for stuffing (1,000), or raters for sybil (2,000).",
)
@click.option(
    "--adapt",
    default=0.0,
    help="In the honesty world: the share of its later lies that a rater drops once it is caught.",
)
@click.option(
    "--steps", default=20, show_default=True, help="How many times the models are fitted in a run."
)
@_model_options
@click.option("--output", type=_FILE, help="Write the first run's feedback to this CSV file.")
@click.option("--no-models", is_flag=True, help="Only write --output.")
@click.option("--plot", type=_FILE, help="Draw true against estimated trust: .png, .svg or .pdf.")
@json_option
def simulate_command(
    runs: int,
    models: Sequence[str],
    params: Sequence[str],
    output: Path | None,
    no_models: bool,
    plot: Path | None,
    as_json: bool,
    **setting: Any,
) -> None:
    """Compare models in a simulated world with a known truth."""
    from nodes.files import write_csv
    from nodes.lab import WORLDS, Scenario, compare, generate

    if no_models and (models or params or plot or not output):
        raise BadInput("--no-models goes with --output, and without --model, --param and --plot")
    _check_files(output, plot)
    run = generate(Scenario(**setting))
    chosen = [] if no_models else _contenders(models or WORLDS[run.scenario.world].models, params)
    if output:
        with output.open("w", encoding="utf-8", newline="") as out:
            write_csv(run.table(), out)
        warn(f"Wrote {len(run.feedback):,} entries to {output}.")
    with progress("Simulating") as advance:
        results = compare(run.scenario, chosen, runs, advance) if chosen else []
    if plot:
        from nodes.lab import plots

        plots.save(plots.trust_over_time(run, results), plot)
        warn(f"Drew {plot}.")
    if as_json:
        print_json(_defined(_simulation(run, runs, results)))
    elif results:
        _print_simulation(run, runs, results)


def _check_files(output: Path | None, plot: Path | None) -> None:
    """Before the run, which may be long."""
    for path in (output, plot):
        if path and not path.parent.is_dir():
            raise BadInput(f"cannot write {path}: there is no folder {path.parent}")
    if output and output.suffix.lower() not in (".csv", ".txt", ""):
        raise BadInput(f"--output writes CSV: end its name in .csv, not {output.suffix}")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise BadInput(f"the name of a plot ends in {', '.join(_PLOT_FORMATS)}; {plot} does not")
    if plot and not find_spec("matplotlib"):
        raise TrustmeshError("--plot needs matplotlib: pip install 'trustmesh[plot]'")


def _simulation(run: Run, runs: int, results: Sequence[Result]) -> dict[str, object]:
    from nodes.lab.run import VIEWER

    feedback = run.feedback
    return {
        **dataclasses.asdict(run.scenario),
        "runs": runs,
        "entries": len(feedback),
        "raters": len(feedback.raters),
        "services": len(feedback.services),
        "viewer": run.dealings.raters[VIEWER],
        "at": run.view().at,
        "truth": dict(zip(feedback.services, run.truth().tolist(), strict=True)),
        "models": [
            {
                **_identity(result.contender),
                "measures": {k: dataclasses.asdict(v) for k, v in result.measures.items()},
                "series": {k: v.tolist() for k, v in result.series.items()},
            }
            for result in results
        ],
    }


def _print_simulation(run: Run, runs: int, results: Sequence[Result]) -> None:
    seed = run.scenario.seed
    seeds = f"seed {seed}" if runs == 1 else f"mean ± sd over seeds {seed} to {seed + runs - 1}"
    defined = [{k: v for k, v in r.measures.items() if not math.isnan(v.mean)} for r in results]
    names = dict.fromkeys(name for measures in defined for name in measures)
    rows = [
        [result.contender.label, *(_figure(name, measures.get(name)) for name in names)]
        for result, measures in zip(results, defined, strict=True)
    ]
    headings = ["model", *(name.replace("_", " ") for name in names)]
    print_table(headings, rows, f"{run.describe()}; {seeds}")


def _figure(name: str, spread: Spread | None) -> str | None:
    if spread is None:
        return None
    is_count = name.endswith("actions") or name.startswith("rounds")
    form = ",.0f" if is_count else ".5f" if name.startswith("mse") else ".3f"
    return f"{spread.mean:{form}}" + ("" if math.isnan(spread.sd) else f" ± {spread.sd:{form}}")


def _contenders(models: Sequence[str], params: Sequence[str]) -> list[Contender]:
    from nodes.lab import contenders
    from nodes.trust import ModelError

    try:
        return contenders(models, params)
    except ModelError as error:
        raise BadInput(str(error)) from None


def _identity(contender: Contender) -> dict[str, object]:
    return {
        "model": contender.name,
        "interpretation": contender.interpretation,
        "params": contender.params,
    }


def _defined(value: object) -> object:
    """With null for NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _defined(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_defined(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


@click.command("evaluate")
@click.argument("file")
@file_options
@click.option(
    "--protocol",
    type=click.Choice(["forecast", "links"]),
    help="Forecast later ratings, or predict hidden links. Default: each that the file allows.",
)
@_model_options
@click.option(
    "--folds", default=10, show_default=True, help="For links: how many parts are hidden in turn."
)
@click.option(
    "--seed",
    default=0,
    show_default=True,
    help="For links: the seed that divides the file into folds.",
)
@click.option(
    "--threshold",
    default=0.5,
    show_default=True,
    help="For links: the lowest score, from 0 to 1, that counts as trust.",
)
@click.option("--cases", type=int, help="For links: the most pairs to predict in a fold.")
@json_option
def evaluate_command(
    file: str,
    file_options: FileOptions,
    protocol: str | None,
    models: Sequence[str],
    params: Sequence[str],
    as_json: bool,
    **folding: Any,
) -> None:
    """Compare models on a real file, by what they can predict."""
    from nodes.files import read_table
    from nodes.lab.forecast import forecast
    from nodes.lab.links import link_prediction

    chosen = {
        name: _contenders(models or usual, params if models else ())
        for name, usual in _USUAL_MODELS.items()
        if protocol in (None, name)
    }
    if params and not models:
        raise BadInput("--param goes with --model")
    table = read_table(file, file_options)
    show_warnings(table.warnings)
    feedback = table.feedback()
    protocols: dict[str, Callable[[Contender, Callable[[int, int], None]], Any]] = {
        "forecast": lambda c, advance: forecast(c, feedback, advance),
        "links": lambda c, advance: link_prediction(
            feedback, c.model, c.params, progress=advance, **folding
        ),
    }
    found: dict[str, list[tuple[Contender, Any]]] = {}
    causes = []
    for name, contenders in chosen.items():
        try:
            found[name] = [(c, _watched(name, c, protocols[name])) for c in contenders]
        except BadInput as error:
            causes.append(str(error))
    if not found:
        raise BadInput("; ".join(causes))
    for cause in causes:
        warn(f"note: {cause}")
    if as_json:
        rows = {k: [_identity(c) | dataclasses.asdict(r) for c, r in v] for k, v in found.items()}
        print_json(_defined(rows))
    else:
        _print_evaluation(found)


def _watched(
    protocol: str, contender: Contender, run: Callable[[Contender, Callable[[int, int], None]], Any]
) -> Any:
    with progress(f"{protocol}: {contender.label}") as advance:
        return run(contender, advance)


def _print_evaluation(found: dict[str, list[tuple[Contender, Any]]]) -> None:
    if "forecast" in found:
        rows = [(c.label, r.auc, r.brier, r.base_brier) for c, r in found["forecast"]]
        title = "Forecast: which of the next ratings are negative?"
        print_table(["model", "AUC", "Brier", "base rate's Brier"], rows, title)
    if len(found) > 1:
        say()
    if "links" in found:
        names = ["accuracy", "f1", "balanced_accuracy", "auc", "always_trust"]
        print_table(
            ["model", *(name.replace("_", " ") for name in names), "cases"],
            [
                [c.label, *(_figure(name, getattr(r, name)) for name in names), r.cases]
                for c, r in found["links"]
            ],
            "Link prediction: would a rater trust a service? Mean ± sd over folds",
        )
