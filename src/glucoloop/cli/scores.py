"""Print an evaluation."""

import textwrap

import typer

from glucoloop.cli.console import print_table
from glucoloop.detectors.evaluation import DetectorEvaluation
from glucoloop.predictors import low_alarms
from glucoloop.predictors.evaluation import Evaluation
from glucoloop.reports import detection_scores, forecast_scores


def print_scores(scores: Evaluation | DetectorEvaluation) -> None:
    if isinstance(scores, DetectorEvaluation):
        _print_detections(scores)
        return
    errors, name = scores.errors, scores.predictor
    patients = scores.errors_by_patient["patient"].nunique()
    typer.echo(f"{name} gave a forecast at {scores.forecast_pct:.1f}% of the readings.")
    typer.echo(f"\nErrors against the CGM (mg/dL), mean over patients (n = {patients:,}):")
    print_table(*forecast_scores.errors_table(errors, name))
    typer.echo("\nError grids, all forecasts (% in zones A / B / C / D / E):")
    print_table(*forecast_scores.zones_table(errors, name))
    print_table(*forecast_scores.alarms_table(scores.hypoglycaemia), "\nWarnings of hypoglycaemia:")
    typer.echo(textwrap.fill(low_alarms.RULE, 80))


def _print_detections(evaluation: DetectorEvaluation) -> None:
    curves = evaluation.trade_off[evaluation.trade_off["detector"] == evaluation.detector]
    for kind, scores in evaluation.scores.groupby("kind", sort=False):
        typer.echo(detection_scores.summary(scores.iloc[0]))
        print_table(*detection_scores.alarms_table(scores), "\nAlarms:")
        print_table(*detection_scores.rows_table(scores), "\nRow by row:")
        typer.echo(f"\n{evaluation.detector}, had every patient the same threshold:")
        print_table(*detection_scores.alarms_table(curves[curves["kind"] == kind], "threshold"))
        typer.echo()
    typer.echo("The rules' limits were set on the rows scored, which flatters them.")
