"""NUMBA_DISABLE_JIT=1, under which a debugger can step through every kernel."""

import os
import sys

import numpy as np
import zarr

from gflflow.layout import Layout
from gflflow.studies import harness
from gflflow.studies.rivals import write_signal_file
from gflflow.tables import read_table
from tests.cohorts import LOSS, blank, plant
from tests.runs import ROOT, succeed

RUN = """
import sys
from gflflow.studies import harness
harness.run_stages(harness.STAGES, inputs=[sys.argv[1]], out=sys.argv[2])
"""


def test_plain_python_finds_what_compiled_code_does(tmp_path):
    cohort = blank(2, 1200, ("20",))
    cohort = plant(cohort, [cohort.arrays[0].sample], "20", 300, 30, LOSS)
    signals = tmp_path / "signals"
    signals.mkdir()
    for name, lrr, baf in harness.on_whole_map(cohort, range(2)):
        write_signal_file(signals / f"{name}.txt", cohort.markers.table, lrr, baf)
    compiled = harness.run_stages(harness.STAGES, inputs=[signals], out=tmp_path / "compiled")
    plain, environment = Layout(tmp_path / "plain"), os.environ | {"NUMBA_DISABLE_JIT": "1"}
    succeed(sys.executable, "-c", RUN, signals, plain.root, env=environment, cwd=ROOT)

    columns = "sample", "start", "end", "copy_number"
    assert (
        read_table(plain.calls)[columns].rows() == read_table(compiled.calls)[columns].rows() != []
    )
    for name in "lrr", "baf":
        both = (zarr.open_array(paths.cohort / name)[:] for paths in (plain, compiled))
        np.testing.assert_array_equal(*both)
