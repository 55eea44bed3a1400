"""On worker processes of a cluster that these tests start on the loopback interface."""

import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import metrofit as mf
import metrofit.dask
import metrofit.xarray

OPTIONS = {"u_x": 0.01, "u_y": "u"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard the scheduler still serves HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("workers"),
    )
    with cluster, Client(cluster) as client:
        yield client


def assert_local(found, points, **options):
    expected = mf.fit("x", "y", by="sensor", data=points, **options).to_frame()
    found = found.sort_index().reset_index(drop=True).astype(expected.dtypes)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("label_type", ["int64", "str", "category"])
def test_parquet_in_parquet_out(client, points, tmp_path, label_type):
    if label_type != "int64":
        points["sensor"] = points.sensor.map("{:03}".format)
    frame = dd.from_pandas(points, npartitions=6).astype({"sensor": label_type})
    frame.to_parquet(tmp_path / "points")
    frame = dd.read_parquet(tmp_path / "points")
    metrofit.dask.fit(frame, "x", "y", "sensor", **OPTIONS).to_parquet(tmp_path / "curves")
    assert_local(dd.read_parquet(tmp_path / "curves").compute(), points, **OPTIONS)


def test_blocks_of_an_array(client):
    x = np.arange(9.0)
    y = xr.DataArray(x + np.random.default_rng(0).normal(size=(40, 9)), dims=["pixel", "level"])
    found = metrofit.xarray.fit(x, y.chunk(pixel=7, level=4), "level", u_x=0.1, u_y=1).compute()
    expected = mf.fit(x, y.values, u_x=0.1, u_y=1)
    for name in "params", "cov", "q":
        np.testing.assert_array_equal(found[name], getattr(expected, name))


def test_a_worker_that_dies_in_a_fit_changes_nothing(client, points, tmp_path):
    workers, marker = set(client.run(os.getpid).values()), tmp_path / "died"
    assert os.getpid() not in workers

    def line(x, a, b):
        if os.getpid() == min(workers) and not marker.exists():
            marker.touch()
            os._exit(1)  # It holds shuffled rows, which are lost with it.
        return a + b * x

    options = {"model": line, "start": {"a": 1, "b": 2}, **OPTIONS}
    frame = dd.from_pandas(points, npartitions=8)
    found = metrofit.dask.fit(frame, "x", "y", "sensor", **options).compute()
    assert marker.exists()
    assert min(workers) not in client.run(os.getpid).values()
    assert_local(found, points, **options)
