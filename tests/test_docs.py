"""The commands and code in the manual work as shown.

`bash` and `python` blocks are run, page by page, beside a finished demo. `sh` blocks need what a
test cannot have, so their gflflow commands are only parsed. `yaml` blocks are configs.
"""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gflflow
from gflflow import columns
from gflflow.cli.parser import parse
from gflflow.config import read_config
from gflflow.loci import RECURRENT
from gflflow.store.results_schema import RESULTS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    pattern = rf"^```{language}\n(.*?)^```$"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pages_with(*languages):
    pages = [page for page in PAGES if any(blocks(page, language) for language in languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("bash", "python")
def test_examples_run(page, demo_study, demo_run, tmp_path):
    shutil.copytree(demo_study, tmp_path / "demo")
    shutil.copytree(demo_run.root, tmp_path / "demo" / "results")
    config = tmp_path / "demo" / "config.yaml"
    config.write_text(re.sub(r"(?m)^out: .*", "out: demo/results", config.read_text()))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, command in ("bash", ["bash", "-exo", "pipefail"]), ("python", [sys.executable]):
        result = subprocess.run(
            [*command, "-c", "\n".join(blocks(page, language))],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        missing = re.search(r"(\S+): command not found", result.stderr)
        if missing and missing[1] != "gflflow" and not os.environ.get("CI"):
            pytest.skip(f"{missing[1]} is not installed")
        assert result.returncode == 0, result.stdout + result.stderr


@pages_with("sh")
def test_other_commands_parse(page):
    for line in "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and Path(words[0]).name == "gflflow" and not {"--help", "--version"} & set(words):
            assert parse(words[1:]).command == words[1]


@pages_with("yaml")
def test_configs_are_valid(page, tmp_path):
    for block in blocks(page, "yaml"):
        (tmp_path / "config.yaml").write_text(block, encoding="utf-8")
        assert read_config(tmp_path / "config.yaml")[0]


def test_links_lead_somewhere():
    for page in PAGES:
        # An equation, in an indented block or in backticks, may hold brackets that are no link.
        text = re.sub(r"\n(\n {4}.*)+|`[^`\n]+`", "", page.read_text(encoding="utf-8"))
        links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", text)
        for target, anchor in links:
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            assert not anchor or anchor in anchors(path), f"{page.name} links to {target}#{anchor}"


def test_every_file_column_and_array_of_a_run_is_described(demo_run):
    def named(*pages):
        text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
        return set(re.findall(r"`([\w.]+)/?`", text))

    files = {path.name for path in demo_run.root.glob("[a-z]*")} - {"terminal.txt"}
    assert files - named("outputs.md") == set()
    tables = columns.CALLS | columns.REGIONS | columns.QC | columns.RELATEDNESS | columns.DISOMY
    assert (tables | RECURRENT).keys() - named("outputs.md", "loci.md") == set()
    arrays = {name for name, array in RESULTS[""].items() if array.dims != (name,)}
    arrays -= {f"{dim}_{name}" for dim in ("call", "mosaic") for name in list(columns.CALLS)[1:]}
    assert (arrays | RESULTS.keys()) - named("store.md") == {""}


@pytest.mark.parametrize(
    "name",
    ["solve", "open_cohort", "open_results", "call_cnvs", "correct_signals", "segment_signals"],
)
def test_public_functions_describe_every_argument_and_their_examples_hold(name):
    function = getattr(gflflow, name)
    for word in *inspect.signature(function).parameters, "Returns", "Raises":
        assert f" {word}:" in function.__doc__
    (examples,) = doctest.DocTestFinder().find(function, globs={name: function})
    assert doctest.DocTestRunner().run(examples).failed == 0
