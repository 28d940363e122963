import hashlib
import json
import re
import shlex
import shutil
from importlib import metadata

import pytest

from gflflow.cli import main
from gflflow.cli.parser import parse
from gflflow.cli.terminal import attention, show
from gflflow.config import read_config, resolve_config
from gflflow.layout import Layout
from gflflow.workflow import provenance
from gflflow.workflow.record import publish_config
from tests.runs import configure, copy_run, finished, tables

COMMANDS = ("run", "rerun", "init", "plot", "evaluate", "verify", "simulate", "studies")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    examples = capsys.readouterr().out.partition("examples:\n")[2].splitlines()
    assert examples
    for example in examples:
        assert parse(shlex.split(example, comments=True)[1:]).command == command


def test_inputs_may_follow_flags_and_snakemake_gets_the_rest():
    arguments = parse(["run", "a", "--out", "b", "c", "--", "--cores", "3", "d"])
    assert (arguments.inputs, arguments.cores) == (["a", "c"], None)
    assert arguments.snakemake == ["--cores", "3", "d"]


def test_init_writes_comments_and_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "signals", "--design", "tumor"]) == 0
    path = tmp_path / "gflflow.yaml"
    assert resolve_config(file=path) == resolve_config({"inputs": ["signals"], "design": "tumor"})
    assert "# a less probable genotype is a no-call" in path.read_text()
    assert main(["init"]) == 1
    assert "exists already" in capsys.readouterr().err


def test_a_users_own_config_in_the_run_directory_is_kept(tmp_path):
    paths = Layout(tmp_path)
    paths.config.write_text("# mine\n")
    for design in "tumor", "individual":
        publish_config(paths, resolve_config({"design": design}))
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "config.original.yaml",
        "config.yaml",
    ]
    assert (tmp_path / "config.original.yaml").read_text() == "# mine\n"
    assert read_config(paths.config)[0]["design"] == "individual"


def test_control_codes_in_ids_do_not_reach_the_terminal(capsys):
    show(attention(["Sample \x1b[2JZoë failed."], []))
    assert capsys.readouterr().out == "Needs attention:\n  - Sample \\x1b[2JZoë failed.\n"


def test_a_run_ends_with_a_few_lines(demo_run):
    lines = (demo_run.root / "terminal.txt").read_text().splitlines()
    assert len(lines) < 35
    assert lines[-1] == f"Report: {demo_run.report}"
    assert any(re.search(r"\b(\d+)/\1 tasks", line) for line in lines)
    n_calls = demo_run.calls.read_text().count("\n") - 1
    assert any(f"{n_calls} calls" in line for line in lines)
    assert not any("rule " in line for line in lines)
    assert "rule segment" in (demo_run.logs / "snakemake.log").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "There are no inputs"),
        (["absent*.txt"], "absent*.txt: matches no file"),
        (["a.txt", "--pedigree", "a.fam"], "a.fam does not exist"),
        (["a.txt", "--config", "a.yaml"], "a.yaml: The config cannot be read"),
        (["a.txt", "--", "--no-such-flag"], "--no-such-flag"),
        (["a.txt", "--", "no-such-target"], "no-such-target"),
        (["a.txt", "--out", "it's", "--profile", "slurm"], "an apostrophe"),
        (["a.txt"], "a.txt"),
    ],
)
def test_a_failure_shows_its_cause(arguments, words, cli, tmp_path):
    (tmp_path / "a.txt").write_text("no signals here\n")
    result = cli("run", *arguments, cwd=tmp_path, check=False)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: ")
    assert words in result.stderr
    assert len(result.stderr.splitlines()) <= 4
    assert "Traceback" not in result.stdout + result.stderr


def test_provenance_has_checksums_settings_and_versions(demo_run, demo_study):
    record = json.loads(demo_run.provenance.read_text())
    names = ("FinalReport.txt", "pedigree.fam", "samples.tsv", "catalog.tsv")
    assert {entry["path"]: entry["sha256"] for entry in record["inputs"]} == {
        str(demo_study / name): hashlib.sha256((demo_study / name).read_bytes()).hexdigest()
        for name in names
    }
    assert record["config"] == read_config(demo_run.config)[0]
    for package in "snakemake", "numba", "llvmlite":
        assert record["versions"][package] == metadata.version(package)


def test_differences_go_by_content(tmp_path):
    for name in "edited", "touched", "removed":
        (tmp_path / name).write_text("a")
    config = resolve_config({"inputs": [tmp_path]})
    before = provenance.describe(config)
    for name, text in ("edited", "bb"), ("touched", "a"), ("added", "a"):
        (tmp_path / name).write_text(text)
    (tmp_path / "removed").unlink()
    before["versions"]["numpy"] = "1.0"
    assert provenance.differences(before, provenance.describe(config, before)) == [
        f"Input {tmp_path}/edited has changed.",
        f"Input {tmp_path}/removed is gone.",
        f"Input {tmp_path}/added is new.",
        f"Version of numpy was 1.0, and is {metadata.version('numpy')}.",
    ]


def test_a_rerun_from_nothing_gives_the_same_tables(demo_run, cli, tmp_path):
    output = cli("rerun", demo_run.root, "--out", tmp_path).stdout
    assert "Inputs, settings and versions are those of the run." in output
    assert "All tables equal the earlier run's." in output
    assert tables(Layout(tmp_path)) == tables(demo_run)


def test_a_new_threshold_reruns_only_calling_and_what_follows(demo_run, cli, tmp_path):
    paths = copy_run(demo_run, tmp_path / "moved")
    shutil.rmtree(paths.root / ".snakemake")
    paths.config.write_text(paths.config.read_text().replace("min_markers: 3", "min_markers: 25"))
    output = cli("rerun", paths.root).stdout
    assert "Setting calling.min_markers was 3, and is 25." in output
    assert re.search(r"Tables that differ.* calls\.tsv", output)
    kept = {stage for stage, time in finished(paths).items() if finished(demo_run)[stage] == time}
    assert kept == {"ingest", "samples", "normalize", "segment"}


def test_a_deleted_store_is_rebuilt(demo_run, cli, tmp_path):
    paths = copy_run(demo_run, tmp_path / "run")
    shutil.rmtree(paths.cohort)
    config = configure(paths.config, paths.root)
    assert "rule ingest" in cli("run", "--config", config, "--", "--dry-run").stdout
    assert not paths.cohort.exists()
    cli("run", "--config", config, "--", "--until", "ingest")
    assert "equals its sources" in cli("verify", paths.root).stdout
