"""Draw the README's picture, from the synthetic survey: python docs/picture.py"""

from pathlib import Path

from matplotlib import pyplot

import geocal

case = geocal.datasets.synthetic()
fit = case.survey.calib.fit(case.model)
load = fit.model.render((455e3, 8981e3, 511e3, 9023e3), 100, elevation=300)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11.5, 4.1), layout="constrained")
load.calib.plot(left, sites=case.survey).set_title("Tephra2, fitted to a synthetic survey")
fit.weights.calib.plot(right).set_title("Clustered sites count for less")
right.set(xlim=left.get_xlim(), ylim=left.get_ylim())
figure.savefig(Path(__file__).with_name("synthetic.png"), dpi=100)
