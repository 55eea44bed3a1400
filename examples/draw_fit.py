"""Draw the README's picture: python examples/draw_fit.py docs/images/fit.png"""

import sys
from pathlib import Path

import numpy as np

import metrofit as mf

points = np.genfromtxt(Path(__file__).with_name("pearson_york.csv"), delimiter=",", names=True)
fit = mf.fit(points["x"], points["y"], u_x=points["u_x"], u_y=points["u_y"])
figure = fit.plot(title="Pearson's points with York's weights: y = a0 + a1·x")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "fit.png", dpi=100)
