import polars as pl

from gflflow.columns import PEDIGREE
from gflflow.evaluate.relatives import suggest_pedigree
from tests.pedigree.families import table_of

SEXES = {"gran": 2, "dad": 1, "mom": 2, "son": 1, "girl": 2}
RELATIONS = {"-": "parent_child", "=": "siblings", "~": "second_degree"}


def suggested(*pairs, declared=None):
    rows = [(a, b, RELATIONS[sign], True) for a, sign, b in map(str.split, pairs)]
    table = pl.DataFrame(rows, ["a", "b", "observed", "undeclared"], orient="row")
    found = suggest_pedigree(
        table, SEXES, pl.DataFrame(schema=PEDIGREE) if declared is None else declared
    )
    links = {
        name: (father, mother)
        for name, father, mother, *_ in found.rows()
        if father + mother != "00"
    }
    return links, dict(found["id", "note"].rows())


def test_a_child_is_told_by_its_unrelated_parents():
    family = "dad - son", "mom - son", "dad - girl", "mom - girl", "son = girl"
    links, notes = suggested(*family, "gran - dad", "gran ~ son", "gran ~ girl")
    assert links == {"son": ("dad", "mom"), "girl": ("dad", "mom")}
    assert notes["dad"] == "not linked: parent or child of gran"
    assert notes["son"].startswith("suggested: both fit")


def test_a_pair_alone_is_never_given_a_direction():
    links, notes = suggested("mom - son")
    assert not links and notes["son"] == "not linked: parent or child of mom"


def test_siblings_share_typed_and_untyped_parents():
    links, notes = suggested("son = girl", "mom - son", "mom - girl")
    assert links == dict.fromkeys(("son", "girl"), ("father_of_girl", "mom"))
    assert notes["father_of_girl"] == "not typed"


def test_what_was_declared_is_added_to_and_never_changed():
    declared = table_of("x 0 0 1", "y 0 0 2", "son x y 1")
    assert suggested("son = girl", declared=declared)[0]["girl"] == ("x", "y")
    assert suggested("dad - son", "mom - son", declared=declared)[0] == {"son": ("x", "y")}
