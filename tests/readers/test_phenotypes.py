"""Phenotype files as people save them, and how their rows find their samples."""

import numpy as np
import polars as pl
import pytest

from gflflow.config import resolve_config
from gflflow.errors import InputError
from gflflow.stages.shared.traits import match_traits

NAN = np.nan
PEOPLE = pl.DataFrame({"sample": ["a1", "b", "007", "F2_d"], "subject": ["a", "b", "007", "F2_d"]})


@pytest.fixture
def read(tmp_path):
    def traits(text, name="traits.txt", pedigree=False, **settings):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        given = {"association": settings | ({} if pedigree else {"phenotypes": tmp_path / name})}
        config = resolve_config(given | ({"pedigree": tmp_path / name} if pedigree else {}))
        notes, people = [], PEOPLE.with_columns(unit="sample", sex=pl.Series([1, 2, 0, 1]))
        return [trait for trait, _ in match_traits(config, people, people, notes)], " ".join(notes)

    return traits


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("sample,ill\na1,Case\nb,control\n007,NA\nF2_d,-9\n", [1, 0, NAN, NAN], ""),
        ("Subject ID;ill\r\na;1\r\nb;0\r\n007;\r\nF2_d;0\r\n".encode("utf-16"), [1, 0, NAN, 0], ""),
        ('"id" "ill"\n"1" "a" TRUE\n"2" "b" FALSE\n', [1, 0, NAN, NAN], "no row in traits.txt (2)"),
        ("F1 a 2\nF1 b 1\nF1 007 -9\nF2 d 2\n", [1, 0, NAN, 1], ""),
        ("#FID\tIID\till\nF\ta\t2\nF\tb\t1\nF\t007\t0\nF2\td\t1\n", [1, 0, NAN, 0], "0 is unknown"),
        ("IID ill\na 1\nb 0\n007 0\nF2_d 1\n", [1, 0, 0, 1], "1 was taken for a case"),
        ("id\till\na\t2\nb\t1\n7\t1\nF2_d\t1\n", [1, 0, NAN, 0], "match no sample (1): 7."),
        ("id;x\na;1,5\nb;-9\n007;2e1\nF2_d;.\n", [1.5, NAN, 20, NAN], "taken as unknown"),
        ("id,x\na,-11.5\nb,-9\n007,3\nF2_d,0\n", [-11.5, -9, 3, 0], "taken as a value"),
    ],
)
def test_codings(read, text, values, note):
    (trait,), notes = read(text)
    np.testing.assert_array_equal(trait.values, values)
    assert trait.binary == (trait.name != "x")
    assert note in notes if note else notes == ""


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("id,ill\na,2\nb,0\n007,1\n", {}, "line 3: gives ill as 0, 1 and 2"),
        ("id,ill\na,SCZ\nb,control\n", {}, "line 2: gives ill as 'SCZ', and it is unclear"),
        ("id,x\na,1.2\nb,<0.5\n007,4\n", {}, "line 3: gives x as '<0.5'"),
        ("id\tx\na\t950\nb\t1,200\n", {}, "line 3: .* thousands or decimals"),
        ("id,ill\na,case\na1,control\n", {}, "line 3: gives 'a' another ill"),
        ("id,ill\nx,case\ny,control\n", {}, "matches none of the samples: it has x, y"),
        ("FID IID ill\nF1 b 2\nF3 b 1\n", {}, "line 2: has 'b' in several families"),
        ("id,ill,age\na,1,3\n", {}, "has the columns ill, age. Name the one"),
        ("id,height\na,3\n", {"traits": ["hieght"]}, "Did you mean height"),
        ("id,x\na,3\n", {"traits": ["x"], "covariates": ["x"]}, "both a trait and a covariate"),
        ("who,ill,x\na,1,2\n", {}, "line 1: is not a header with a column of IDs"),
    ],
)
def test_what_is_unclear_is_refused(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_covariates_are_numbers_or_categories(read):
    text = "id,x,age,plate,smokes\na,1.5,30,7,none\nb,2,NA,12,daily\n007,3,41,7,daily\n"
    (trait,), _ = read(text, covariates=["age", "plate", "smokes", "sex"])
    assert trait.covariates[:3].rows() == [
        (30, "7", "none", "male"),
        (None, "12", "daily", "female"),
        (41, "7", "daily", None),
    ]


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("F a 0 0 1 2\nF b 0 0 2 1\nF 007 a b 1 0\n", [1, 0, NAN, NAN], ""),
        ("F a 0 0 1 2 A A\nF b 0 0 2 -9 A C\n", [1, NAN, NAN, NAN], ""),
        ("id,father,mother,affected\na,,,1\nb,,,0\n", [1, 0, NAN, NAN], ""),
        ("F a 0 0 1 1\nF b 0 0 2 0\n", None, "line 2: gives affection as 0 and 1"),
        ("F a 0 0 1 1\nF b 0 0 2 1\nF 007 a b 1 -9\n", None, ""),
        ("F a 0 0 1 1 2\nF b 0 0 2 2 2\n", None, ""),  # alleles, and no phenotype
        ("F a 0 0 1\nF b 0 0 2\n", None, ""),
    ],
)
def test_a_pedigrees_affection_status_is_a_trait(read, text, values, note):
    traits, notes = read(text, "study.ped", pedigree=True)
    np.testing.assert_array_equal([trait.values for trait in traits], [values] if values else [])
    assert note in notes if note else notes == ""
