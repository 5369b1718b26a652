"""Fit Tephra2 to a survey, bootstrap the fit, and write the results to a folder.

    python batch_fit.py --survey survey.csv --config inversion.conf --wind wind.txt \\
        --crs EPSG:32749 --out results --replicates 200

With no input files it runs on the synthetic survey. If a run is stopped, the same command
resumes the bootstrap from its checkpoint. For a posterior, `geocal infer --checkpoint FILE` does
the like with no script.
"""

import argparse
import sys
from pathlib import Path

import geocal


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--survey", type=Path, help="sites with their elevations and loads")
    parser.add_argument("--config", type=Path, help="a Tephra2 inversion config")
    parser.add_argument("--wind", type=Path, help="a wind profile, unless the config fits one")
    parser.add_argument("--crs", help="of the survey and the vent, such as EPSG:32749")
    parser.add_argument("--elevation", type=float, help="in metres, if the survey has none")
    parser.add_argument("--out", type=Path, default="results", help="folder (default: results)")
    parser.add_argument("--replicates", type=int, default=200, help="0 for none (default: 200)")
    args = parser.parse_args()
    if (args.survey or args.config or args.wind or args.crs) and not (args.survey and args.config):
        parser.error("give both --survey and --config, or no inputs for the synthetic survey")
    if args.replicates < 0:
        parser.error("--replicates must be 0 or more")
    return args


def run(args):
    if args.survey:
        survey = geocal.read_observations(args.survey, crs=args.crs, elevation=args.elevation)
        model = geocal.Tephra2.from_config(args.config, wind=args.wind, crs=args.crs)
    else:
        print("No input files: using the synthetic survey.")
        case = geocal.datasets.synthetic()
        survey, model = case.survey, case.model
    args.out.mkdir(parents=True, exist_ok=True)

    fit = survey.calib.fit(model)
    report = str(fit.summary())

    # The bootstrap comes before any writing: if the checkpoint is from other inputs, the run
    # stops here and leaves the folder's results as they were.
    if args.replicates:
        bootstrap = fit.bootstrap(args.replicates, checkpoint=args.out / "bootstrap.checkpoint")
        bootstrap.save(args.out / "bootstrap.nc")
        report += f"\n\n{bootstrap.summary()}"

    fit.save(args.out / "fit.nc")
    fit.plot().savefig(args.out / "fit.png", dpi=150)
    # Flat ground at the sites' median elevation. For real terrain, give a DEM as `like=`.
    grid = survey.calib.grid(elevation=float(survey.elevation.median()))
    fit.model.render(like=grid).calib.to_geotiff(args.out / "load.tif")
    (args.out / "summary.txt").write_text(report + "\n", encoding="utf-8")
    print(f"Wrote the results to {args.out}. Start with summary.txt.")


if __name__ == "__main__":
    try:
        run(parse_arguments())
    except (geocal.GeocalError, OSError) as error:
        sys.exit(f"error: {error}")
