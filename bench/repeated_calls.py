"""The memory of a process over a million small calls. Linux only."""

from growth import megabytes  # isort: skip

import numpy as np

import metrofit as mf


def main(calls=1_000_000):
    x, u = np.arange(8.0), np.full(8, 0.1)
    y = 1 + 2 * x + 0.1 * np.cos(3 * x)
    for call in range(1, calls + 1):
        fit = mf.fit(x, y, "line" if call % 10 else "a + b*x + c*sqrt(x + 1)", u_x=u, u_y=u)
        if call % 100 == 0:
            fit.predict(3.0), fit.invert(7.0, u_y=0.1), fit.residuals
        if call in (calls // 100, calls // 10, calls):
            print(f"| {call:,} calls | {megabytes('VmRSS'):.1f} MB |", flush=True)


if __name__ == "__main__":
    main()
