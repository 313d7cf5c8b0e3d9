"""A real local cluster of worker processes."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed
import pytest

from common import Points, bits, shifted_gaussian
from unbiased_hmc import Interrupted, load, models, resume, sample


@pytest.fixture(scope="module")
def client() -> Iterator[Any]:
    dask: Any = distributed
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "dashboard_address": None}
    with dask.LocalCluster(host="127.0.0.1", **options) as cluster, dask.Client(cluster) as client:
        yield client


def test_a_cluster_gives_the_single_processs_bits(client: Any, tmp_path: Path) -> None:
    spread = sample(models.pines(3), replicates=700, seed=9, client=client, output=tmp_path)
    assert bits(spread) == bits(sample(models.pines(3), replicates=700, seed=9))
    longer = resume(tmp_path, models.pines(3), replicates=1000, client=client)
    assert bits(longer) == bits(sample(models.pines(3), replicates=1000, seed=9))


def test_a_worker_killed_in_mid_run_changes_nothing(client: Any, tmp_path: Path) -> None:
    driver, run, grave = os.getpid(), tmp_path / "run", tmp_path / "killed"

    def deadly(points: Points) -> tuple[Points, Points]:
        if os.getpid() != driver and any(run.glob("blocks/*.block")):
            try:
                with grave.open("x") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return shifted_gaussian(points)

    workers = set(client.run(os.getpid).values())
    spread = sample(deadly, dim=2, replicates=3000, client=client, output=run)
    assert int(grave.read_text()) in workers - set(client.run(os.getpid).values())
    single = sample(shifted_gaussian, dim=2, replicates=3000)
    assert bits(spread) == bits(single) and (spread.replicate_means == single.replicate_means).all()


def test_an_exception_on_a_worker_comes_through_and_the_run_can_go_on(client: Any, tmp_path: Path) -> None:
    driver = os.getpid()

    def local_only(points: Points) -> tuple[Points, Points]:
        if os.getpid() != driver:
            raise LookupError("not on a worker")
        return shifted_gaussian(points)

    with pytest.raises(LookupError, match="not on a worker"):
        sample(local_only, dim=2, client=client, output=tmp_path)
    assert load(tmp_path).replicates == 0
    assert bits(resume(tmp_path, local_only, dim=2)) == bits(sample(local_only, dim=2))


def test_ctrl_c_reaches_a_client_that_waits(client: Any, tmp_path: Path) -> None:
    driver, pressed = os.getpid(), tmp_path / "pressed"

    def impatient(points: Points) -> tuple[Points, Points]:
        if os.getpid() != driver and (tmp_path / "run/blocks/0000000.block").exists():
            try:
                pressed.touch(exist_ok=False)
                os.kill(driver, signal.SIGINT)
            except FileExistsError:
                pass
        return shifted_gaussian(points)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(Interrupted) as caught:
        sample(impatient, dim=2, replicates=64**3, m=10, client=client, output=tmp_path / "run")
    assert caught.value.result is not None and caught.value.result.partial
    assert caught.value.result.replicates >= 64
