"""Commands that import, measure, clean and report on records."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

import glucoloop
from glucoloop.cli.console import Overwrite, print_table
from glucoloop.cli.reading import Data, Reading, with_reading
from glucoloop.data.files import refuse_existing
from glucoloop.errors import InputError

_RecordOut = Annotated[Path, typer.Option(help="The record to write: .parquet or .csv.")]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_MOST_PATIENTS_ACROSS = 4
_MAIN_METRICS = ("glucose_days", "mean_mgdl", "cv_pct", "tir_pct", "below_70_pct", "below_54_pct")


@with_reading
def import_(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or zips.")],
    out: _RecordOut,
    patient: Annotated[str | None, typer.Option(help="The name to give one person.")] = None,
    as_json: _Json = False,
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Turn device exports, data sets or plain tables into a record."""
    from glucoloop.data.readers.account import gathered, warnings
    from glucoloop.data.record import write_record

    _check_record_path(out, paths, overwrite=overwrite)
    imported = glucoloop.import_files(paths, patient=patient, **reading)
    write_record(imported.record, out)
    if as_json:
        notes = [vars(note) for note in imported.notes]
        content = {"found": imported.found, "notes": notes, "account": imported.account}
        typer.echo(json.dumps(content, indent=2))
        return
    for note in gathered(each for each in imported.notes if not each.is_warning):
        typer.echo(str(note))
    for note in warnings(imported.notes):
        typer.echo(f"warning: {note}", err=True)
    typer.echo(f"\nWrote {len(imported.record):,} rows to {out}.\n{imported.account}")


@with_reading
def metrics(
    data: Data,
    glucose: Annotated[str, typer.Option(help="The record's column to measure.")] = "cgm_mgdl",
    as_json: _Json = False,
    *,
    reading: Reading,
) -> None:
    """Time in range and the other glycaemic metrics, for each patient."""
    table = glucoloop.metrics(glucoloop.read(data, **reading), glucose)
    if as_json:
        typer.echo(json.dumps(json.loads(table.to_json(orient="records")), indent=2))
        return
    keys = list(table.columns[: list(table.columns).index("readings")])
    names = [" ".join(map(str, row)) for row in table[keys].itertuples(index=False)]
    values = table.drop(columns=keys).dropna(axis="columns", how="all")
    if len(table) <= _MOST_PATIENTS_ACROSS:
        print_table(["", *names], [[str(n), *map(_number, each)] for n, each in values.items()])
        return
    main = values.reindex(columns=[*_MAIN_METRICS, "above_180_pct", "gri"])
    rows = zip(names, main.to_numpy(), strict=True)
    print_table([" ".join(keys), *main], [[name, *map(_number, row)] for name, row in rows])
    typer.echo("--json gives all the metrics.", err=True)


@with_reading
def clean(
    data: Data,
    out: _RecordOut,
    causal: Annotated[
        bool, typer.Option("--causal", help="Use only the past, and no carbs or exercise.")
    ] = False,
    parts: Annotated[
        str, typer.Option(help="The parts to run, with commas between them.")
    ] = "insulin,outliers,gaps,smoothing",
    overwrite: Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Fill gaps, reject spikes and smooth (Askari 2022), marking every change."""
    from glucoloop.data.cleaning.causal import chosen_parts
    from glucoloop.data.cleaning.pipeline import CGM_CHANGES, MARKS
    from glucoloop.data.record import write_record

    chosen = chosen_parts(each.strip() for each in parts.split(","))
    _check_record_path(out, [data], overwrite=overwrite)
    cleaned = glucoloop.clean(glucoloop.read(data, **reading), causal=causal, parts=chosen)
    write_record(cleaned, out)
    counts = {f"cgm_mgdl {each}": (cleaned["cgm_change"] == each).sum() for each in CGM_CHANGES}
    counts |= {f"{column} imputed": cleaned[mark].sum() for column, mark in MARKS.items()}
    typer.echo(f"Wrote {len(cleaned):,} rows to {out}:")
    print_table(["change", "rows"], [[name, f"{count:,}"] for name, count in counts.items()])


def _check_record_path(out: Path, sources: list[Path], *, overwrite: bool) -> None:
    check_out(out, sources, overwrite=overwrite)
    if out.suffix.lower() in (".xlsx", ".xls", ".json", ".xml", ".txt", ".tsv", ".html"):
        raise InputError(
            f"a record is Parquet or CSV; end --out in .parquet or .csv, not {out.suffix}"
        )


def check_out(out: Path, sources: list[Path], *, overwrite: bool) -> None:
    if out.is_file() and any(each.exists() and each.samefile(out) for each in sources):
        raise InputError(f"{out} is the file to be read; choose another --out")
    refuse_existing(out, overwrite=overwrite)


def _number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if math.isnan(value) else f"{value:z,.2f}"
