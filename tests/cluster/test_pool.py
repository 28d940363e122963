import gc
import os
import tracemalloc
import weakref

import psutil
import pytest
from distributed import LocalCluster

from gflflow.cluster import TaskError, thread_pool
from gflflow.cluster.pool import TASKS_PER_THREAD
from gflflow.cluster.start import BRIEF
from gflflow.errors import InputError
from tests.cluster import tasks
from tests.runs import wait_until

pytestmark = pytest.mark.xdist_group("pool")


@pytest.fixture(scope="module", params=["threads", "processes"])
def pool(request, make_job, tmp_path_factory):
    job = make_job("call", tmp_path_factory.mktemp("run"), 2, cluster={"workers": request.param})
    with job.pool(values=1) as pool:
        yield pool


only_processes = pytest.mark.parametrize("pool", ["processes"], indirect=True)


def test_results_come_in_the_order_given(pool):
    results = pool.map("square", tasks.slow_square, {f"n-{n}": (n,) for n in range(30)})
    assert list(results) == [n**2 for n in range(30)]
    assert list(pool.map("square", tasks.slow_square, {})) == []


def test_arguments_arrive_as_they_are(pool):
    looks_like_a_task = (len, "abc")
    assert list(pool.map("echo", list, {"a": (looks_like_a_task,)})) == [[len, "abc"]]


def test_tasks_on_threads_wait_for_the_consumer(tmp_path):
    with thread_pool(2) as pool:
        results = pool.map("count", tasks.tries, {str(n): (tmp_path / "n",) for n in range(100)})
        next(results)
        list(pool.map("later", tasks.slow_square, {str(n): (n,) for n in range(9)}))
        assert (tmp_path / "n").stat().st_size <= TASKS_PER_THREAD * 2
        assert len(list(results)) == 99


@only_processes
def test_results_on_dask_wait_in_files_that_are_then_deleted(pool, tmp_path_factory):
    def waiting():
        return list(tmp_path_factory.getbasetemp().glob("run[0-9]*/work/tasks/call/*/result-*"))

    results = pool.map("make", bytes, {str(n): (100_000,) for n in range(20)})
    next(results)
    wait_until(lambda: len(waiting()) == 20)
    assert sum(path.stat().st_size > 100_000 for path in waiting()) == 19
    assert sum(map(len, results)) == 19 * 100_000
    assert waiting() == []


def test_the_arguments_of_finished_tasks_are_let_go(pool):
    size, count = 100_000, 300
    tracemalloc.start()
    try:
        lengths = pool.map("measure", len, {str(n): (bytes(size),) for n in range(count)})
        assert sum(lengths) == size * count
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < size * count / 2
    finally:
        tracemalloc.stop()


def test_yielded_results_are_let_go(pool):
    results = pool.map("make", set, {str(n): ([n],) for n in range(20)})
    first = weakref.ref(next(results))
    for _ in range(10):
        next(results)
    assert first() is None


def test_a_task_is_retried(pool, tmp_path):
    assert list(pool.map("segment", tasks.fail, {"F1 chr3": (tmp_path / "n", 2)})) == ["fine"]


def test_a_task_that_keeps_failing_is_named(pool, tmp_path):
    with pytest.raises(TaskError, match=r"`segment F-1 chr3` failed 3 times: Zero.*no luck"):
        list(pool.map("segment", tasks.fail, {"F-1 chr3": (tmp_path / "n", 99)}))
    assert (tmp_path / "n").read_text() == "xxx"


def test_bad_input_is_not_retried(pool, tmp_path):
    with pytest.raises(InputError, match=r"^a.txt, line 7: is cut short. Export it again.$"):
        list(pool.map("read", tasks.refuse, {"a.txt": (tmp_path / "n",)}))
    assert (tmp_path / "n").read_text() == "x"


@only_processes
def test_workers_are_single_threaded_processes_on_loopback(pool):
    found = list(pool.map("probe", tasks.library_threads, {str(n): () for n in range(4)}))
    assert all(pid != os.getpid() and threads == 1 for pid, threads in found)
    sockets = [
        c for pid in (os.getpid(), found[0][0]) for c in psutil.Process(pid).net_connections()
    ]
    assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}


@only_processes
def test_a_killed_worker_is_replaced(pool, tmp_path):
    work = {str(n): (tmp_path / str(n), int(n == 2)) for n in range(8)}
    assert list(pool.map("segment", tasks.die, work)) == ["fine"] * 8
    assert (tmp_path / "2").read_text() == "xx"


@only_processes
def test_a_task_that_kills_every_worker_is_named(pool, tmp_path):
    work = {f"F{n} chr1": (tmp_path / str(n), 99 * (n == 3)) for n in range(6)}
    with pytest.raises(TaskError, match="`segment F3 chr1` failed 3 times: its worker died"):
        list(pool.map("segment", tasks.die, work))


def test_an_existing_scheduler_does_the_work_and_is_left_running(make_job, tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        settings = {"kind": "scheduler", "address": cluster.scheduler_address}
        with make_job("segment", tmp_path, cluster=settings).pool(1) as pool:
            assert list(pool.map("square", tasks.slow_square, {"a": (3,), "b": (4,)})) == [9, 16]
        assert cluster.workers[0].state.executed_count == 2
        assert cluster.scheduler.status.name == "running"


def test_the_dashboard_has_one_true_bar_for_a_kind_of_task(make_job, tool, tmp_path, capsys):
    from playwright.sync_api import sync_playwright

    chromium = tool("chromium")
    job = make_job("segment", tmp_path, 2, cluster={"dashboard": "127.0.0.1:0"})
    work = {f"FAM-{n} chr1": (tmp_path if n < 25 else tmp_path / "go",) for n in range(40)}
    with job.pool(BRIEF) as pool, sync_playwright() as playwright:
        link = capsys.readouterr().out.split("Dashboard: ")[1].split()[0]
        assert link.startswith("http://127.0.0.1:")
        results = pool.map("fit again", tasks.wait_for, work)
        try:
            assert all(next(results) for _ in range(10))
            page = playwright.chromium.launch(executable_path=chromium).new_page()
            page.route(
                "**/*", lambda r: r.continue_() if "//127.0.0.1:" in r.request.url else r.abort()
            )
            page.goto(link)
            page.wait_for_function(
                """() => [...window.Bokeh?.documents[0]?.all_models ?? []].some(
                    ({data}) => `${data?.["show-name"]}: ${data?.done}` == "fit again: 25 / 40")""",
                timeout=40_000,
            )
            page.screenshot(path=tmp_path / "dashboard.png")
        finally:
            (tmp_path / "go").touch()
        assert list(results) == [True] * 30


def test_segmentation_leaves_a_performance_report(make_job, tmp_path):
    job = make_job("segment", tmp_path, cluster={"dashboard": "127.0.0.1:0"})
    with job.pool(BRIEF) as pool:
        list(pool.map("segment", tasks.slow_square, {"F1 chr2": (2,)}))
    assert job.warnings == []
    assert "F1 chr2" in (job.paths.logs / "dask-segment.html").read_text()


def test_brief_segmentation_starts_no_cluster(make_job, tmp_path, capsys):
    job = make_job("segment", tmp_path, 2, cluster={"dashboard": "127.0.0.1:0"})
    with job.pool(BRIEF - 1) as pool:
        assert list(pool.map("segment", os.getpid, {"F1 chr2": ()})) == [os.getpid()]
    assert "Dashboard" not in capsys.readouterr().out
