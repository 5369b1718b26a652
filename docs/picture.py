"""Draw the README's picture, from the synthetic survey: python docs/picture.py"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import geocal

case = geocal.datasets.synthetic()
model = case.truth.replace(
    plume_height=(10e3, 30e3), mass=(1e9, 1e12), diffusion=(1e3, 2e4), median_phi=(-3, 2.5)
)
posterior = case.survey.calib.infer(model)

figure, axes = pyplot.subplot_mosaic(
    [["plume_height", "map", "section"], ["mass", "map", "section"]],
    figsize=(13, 3.9),
    width_ratios=[1, 1.7, 1.4],
    layout="constrained",
)

for name, label, unit in [
    ("plume_height", "plume height (km)", 1e3),
    ("mass", "mass (10¹⁰ kg)", 1e10),
]:
    ax = axes[name]
    ax.axvspan(*np.divide(posterior.interval()[name], unit), color="C0", alpha=0.2, linewidth=0)
    ax.hist(posterior.samples[name] / unit, 30, color="C0")
    ax.axvline(case.truth.parameters[name] / unit, color="k", linestyle="--")
    ax.set(xlabel=label, yticks=[])
axes["plume_height"].set_title("95% intervals and the truth")

ground = geocal.grid((455e3, 8981e3, 511e3, 9023e3), 500, crs="EPSG:32749", elevation=300)
maps = posterior.predict(ground)
ax = maps.estimate.calib.plot(axes["map"], sites=case.survey, levels=[1, 10, 100])
ax.set_title("Its deposit, from a synthetic survey")

section = maps.sel(x=482e3, method="nearest")
truth = case.truth.render(like=ground).sel(x=section.x)
ax.axvline(section.x.item(), color="C0")
ax, north = axes["section"], section.y / 1000
ax.fill_between(north, section.lower, section.upper, alpha=0.2, label="95% of new measurements")
ax.plot(north, section.estimate, label="median")
ax.plot(north, truth, "k--", label="true eruption")
ax.set(title="Along the blue line", xlabel="northing (km)", ylabel="tephra load (kg/m²)")
ax.set(yscale="log", ylim=(0.1, 400), xlim=(north.min(), north.max()))
ax.legend(loc="lower right", fontsize="small")

figure.savefig(Path(__file__).with_name("synthetic.png"), dpi=100)
