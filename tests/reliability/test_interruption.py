import subprocess
import sys

import numpy as np
import pytest

import metrofit as mf
from reliability import long_calls


def test_ctrl_c_reaches_every_kind_of_long_call():
    done = subprocess.run([sys.executable, long_calls.__file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == len(long_calls.CALLS)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_core_stops_where_it_is_told_and_works_afterwards(threads):
    reports = []

    def stop(done, total):
        reports.append(done / total)
        raise KeyboardInterrupt

    x, y = long_calls.many(300_000, 200)
    with pytest.raises(KeyboardInterrupt):
        mf.fit(x, y, "5pl", u_x=0.01, u_y=0.02, threads=threads, progress=stop)
    assert len(reports) == 1
    assert reports[0] < 1
    np.testing.assert_allclose(mf.fit(x, 2 * x).params, [0, 2], atol=1e-12)
