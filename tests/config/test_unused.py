"""A setting that has no effect is named."""

import pytest

from gflflow.config import resolve_config
from gflflow.config.unused import unused_settings


@pytest.mark.parametrize(
    ("settings", "key", "gives_effect"),
    [
        ({"overlap": {"chain": __file__}}, "overlap.chain", {"catalog": __file__}),
        ({"calling": {"r1": 5}}, "calling.r1", {"method": "paper"}),
        ({"segment": {"ruler": {"b": 4}}}, "segment.ruler.b", {"method": "paper"}),
        (
            {"normalize": {"fasta": __file__, "gc_model": __file__}},
            "normalize.fasta",
            {"normalize": {"fasta": __file__}},
        ),
        (
            {"cluster": {"jobs": {"max": 3}}},
            "cluster.jobs.max",
            {"cluster": {"kind": "slurm", "jobs": {"max": 3}}},
        ),
    ],
)
def test_a_setting_without_effect(settings, key, gives_effect):
    (note,) = unused_settings(resolve_config(settings))
    assert note.startswith(f"{key} was not used")
    assert not unused_settings(resolve_config(settings | gives_effect))
