"""The commands and their options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import NoReturn

import geocal
from geocal._fitting.costs import COST_NAMES
from geocal._fitting.weightings import WEIGHTINGS
from geocal.cli import _commands, _forward


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"geocal: error: {message}. See '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="geocal",
        description=geocal.__doc__,
        epilog="example:\n  geocal demo --out results",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"geocal {geocal.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], None], example: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            run.__name__,
            help=run.__doc__,
            description=run.__doc__,
            allow_abbrev=False,
            epilog=f"example:\n  geocal {run.__name__} {example}",
            formatter_class=parser.formatter_class,
        )
        added.set_defaults(run=run)
        return added

    forward = command(_forward.forward, "tephra2.conf grid.txt wind.txt > tephra2.out")
    forward.add_argument("config", metavar="CONFIG", help="a forward config")
    forward.add_argument(
        "grid", metavar="GRID", help="rows of easting, northing and elevation; or a DEM as GeoTIFF"
    )
    forward.add_argument("wind", metavar="WIND", help="a wind file, sounding, or ERA5 or NCEP file")
    _add_table(forward)
    _add_output(forward, "FILE", "write to a file, and if it ends in .tif a GeoTIFF")
    forward.add_argument(
        "--resolution", type=float, help="the GeoTIFF's cell size, if GRID is not a regular grid"
    )
    _add_model_options(forward)

    fit = command(
        _commands.fit, "inversion.conf survey.csv wind.txt --crs EPSG:32749 --out results"
    )
    fit.add_argument("config", metavar="CONFIG", help="an inversion config")
    _add_observations(fit)
    fit.add_argument("wind", metavar="WIND", nargs="?", help="not needed with FIXED_WIND 0")
    fit.add_argument(
        "--weights", choices=WEIGHTINGS, default="ci", type=str.lower, help="default: ci"
    )
    fit.add_argument(
        "--cost",
        choices=COST_NAMES,
        type=str.lower,
        help="default: the config's FIT_TEST, else msle",
    )
    fit.add_argument("--seed", type=int, help="default: the config's SEED, else 0")
    fit.add_argument(
        "--effort", type=float, default=1.0, help="multiplies the search's work; default: 1"
    )
    fit.add_argument(
        "--bulk-density", type=float, metavar="KG_M3", help="converts thickness to load"
    )
    fit.add_argument(
        "--bounds",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="the GeoTIFF's extent, in the vent's CRS; default: around the sites and the vent",
    )
    fit.add_argument("--resolution", type=float, help="the GeoTIFF's cell size")
    _add_output(fit, "DIR", "the folder for the results", required=True)
    _add_model_options(fit)

    weights = command(
        _commands.weights, "survey.csv --crs EPSG:32749 --value residual > weights.csv"
    )
    _add_observations(weights)
    variogram = weights.add_argument_group("the variogram")
    variogram.add_argument(
        "--anisotropy", action="store_true", help="let the range depend on the direction"
    )
    variogram.add_argument(
        "--smoothness", type=float, nargs="+", metavar="NU", help="one value, or a range to fit"
    )
    variogram.add_argument(
        "--drift", action="append", metavar="NAME", help="x, y or a covariate; may be repeated"
    )

    demo = command(_commands.demo, "--out results")
    _add_output(demo, "DIR", "default: a new folder, geocal-demo")
    _add_kelud(demo)

    study = command(_commands.study, "gaussian --out results")
    study.add_argument("name", choices=("gaussian", "kelud", "tephra"))
    _add_output(study, "DIR", "the folder for the tables and figures", required=True)
    _add_kelud(study)
    study.add_argument(
        "--simulations", type=int, default=100, help="for each setting; default: 100"
    )
    study.add_argument("--seed", type=int, default=0, help="default: 0")
    return parser


def _add_crs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--crs", help="such as EPSG:32749; default: the file's own, else a local plane in metres"
    )


def _add_output(
    parser: argparse.ArgumentParser, metavar: str, meaning: str, *, required: bool = False
) -> None:
    parser.add_argument("--out", metavar=metavar, help=meaning, required=required)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _add_kelud(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kelud",
        metavar="DIR",
        nargs="?",
        const="",
        help="use the real Kelud survey, from this folder or else downloaded, not the synthetic "
        "one",
    )


def _add_observations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("observations", metavar="OBSERVATIONS", help="a table of sites and values")
    _add_table(parser)
    values = parser.add_argument_group("the values")
    values.add_argument("--value", metavar="COLUMN")
    values.add_argument("--units", help="of the values, if the header has none")
    for name, meaning in {
        "at-least": "of lower bounds, or of notes such as (GT)",
        "at-most": "of upper bounds, or of notes such as (LT)",
        "measurement-sd": "of each value's standard deviation",
    }.items():
        values.add_argument(f"--{name}", metavar="COLUMN", help=f"{meaning}; or 'false'")
    values.add_argument(
        "--trace",
        type=float,
        metavar="MOST",
        help="the most that a trace can be; default: the smallest positive value",
    )
    values.add_argument("--no-sizes", action="store_true", help="read no grain sizes")


def _add_table(parser: argparse.ArgumentParser) -> None:
    _add_crs(parser)
    table = parser.add_argument_group(
        "reading the table", "Name a column by its heading, or its position from 0."
    )
    for name in ("x", "y"):
        table.add_argument(f"--{name}", metavar="COLUMN")
    table.add_argument(
        "--elevation",
        metavar="METRES",
        help="one height for all sites, a heading, a position as in column_2, or 'false'",
    )
    table.add_argument("--zone", metavar="COLUMN", help="of UTM zones, or 'false'")
    table.add_argument(
        "--missing", metavar="CODE", action="append", help="marks a gap; may be repeated"
    )
    table.add_argument("--header", metavar="LINE", help="the header's line from 1, or 'false'")
    table.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    table.add_argument("--encoding", help="of text that is not Unicode")
    table.add_argument("--sheet", help="of a workbook")
    table.add_argument("--layer", help="of a GeoPackage")


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    model = parser.add_argument_group("the model and its wind")
    model.add_argument("--vent-crs", metavar="CRS", help="if the vent's differs from the sites'")
    model.add_argument(
        "--column", choices=("sampled", "integrated"), help="integrated is sound for BETA below 1"
    )
    model.add_argument(
        "--unwrap-wind", action="store_true", help="turn the short way round between levels"
    )
    for name, metavar, meaning in (
        ("turn", "DEGREES", "turns the whole wind clockwise"),
        ("factor", "FACTOR", "multiplies its speed"),
    ):
        model.add_argument(
            f"--wind-{name}",
            type=float,
            nargs="+",
            metavar=metavar,
            help=f"{meaning}; two values are a range to fit",
        )
    model.add_argument("--time", help="in UTC, for a sounding or a reanalysis")
    for name in ("longitude", "latitude"):
        model.add_argument(f"--{name}", type=float, help="for a reanalysis")
