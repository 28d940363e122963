"""What following the haplotypes adds, against planted truth."""

import polars as pl
import pytest

from tests.cohorts import Run, blank, nuclear, plant, plant_on_haplotype

# Paternal and maternal copies, by calf.
FROM_DAMS = {f"calf{k}": (1, 2) if k % 4 else (1, 0) for k in range(12)}
NEW = {"calf12": (0, 1), "calf13": (2, 1), "calf14": (0, 1), "calf15": (2, 1)}


def place(name):
    return "20", 50 + 150 * int(name.removeprefix("calf")), 60


@pytest.fixture(scope="module")
def herd(tmp_path_factory):
    """One typed sire and his offspring, each from an untyped dam of its own."""
    rows = [("sire", None, None, 1, True)] + [(f"dam{k}", None, None, 2, False) for k in range(30)]
    rows += [(f"calf{k}", "sire", f"dam{k}", 2, True) for k in range(30)]
    people = pl.DataFrame(rows, ["person", "father", "mother", "sex", "typed"], orient="row")
    cohort = blank(people.with_columns(family=pl.lit("F")), 5000, ("20", "21"), response=0.5)
    for name, copies in (FROM_DAMS | NEW).items():
        cohort = plant(cohort, [name], *place(name), copies)
    cohort, carriers = plant_on_haplotype(cohort, "sire", 0, "21", 500, 40, 2)
    return Run(cohort, tmp_path_factory.mktemp("herd")), carriers


def origins(run, names):
    return [run.at(*place(name)).filter(sample=name)["inheritance"].item() for name in names]


def test_what_an_untyped_dam_gave_is_never_de_novo(herd):
    assert set(origins(herd[0], FROM_DAMS)) <= {"maternal", "unknown"}


def test_a_variant_on_a_haplotype_that_the_sire_has_without_it_is_de_novo(herd):
    assert origins(herd[0], NEW) == ["de_novo"] * len(NEW)


def test_the_sires_own_variant_is_paternal(herd):
    run, carriers = herd
    found = dict(run.at("21", 500, 40)["sample", "inheritance"].rows())
    assert found == dict.fromkeys(carriers, "paternal") | {"sire": "unknown"}


def test_siblings_who_share_an_untyped_fathers_haplotype_tell_a_new_variant_from_his(tmp_path):
    people = nuclear(8).with_columns(typed=pl.col("person") != "dad")
    cohort, carriers = plant_on_haplotype(
        blank(people, 6000, response=0.5), "dad", 0, "19", 900, 50, 0
    )
    run = Run(plant(cohort, ["kid0"], "20", 900, 50, (0, 1)), tmp_path)
    assert run.at("20", 900, 50)["sample", "inheritance"].rows() == [("kid0", "de_novo")]
    assert run.at("19", 900, 50)["sample", "inheritance"].rows() == [
        (n, "paternal") for n in carriers
    ]


def test_relatives_find_faint_variants_that_none_shows_alone(tmp_path):
    cohort, planted = blank(nuclear(6), 9000, noise=0.2, response=0.4), {}
    for k in range(24):
        span = ("19", "20")[k % 2], 100 + 120 * k, 4
        cohort, planted[span] = plant_on_haplotype(cohort, ("dad", "mom")[k // 12], k % 2, *span, 0)

    def found(**settings):
        """The share of each variant's carriers that are called, and the number of false calls."""
        run = Run(cohort, tmp_path / str(len(settings)), **settings)
        true = [len({*run.at(*span)["sample"]} & {*who}) for span, who in planted.items()]
        shares = [count / len(who) for count, who in zip(true, planted.values(), strict=True)]
        return pl.Series(shares), len(run.calls) - sum(true)

    (together, false), (alone, _) = found(), found(design="individual")
    assert ((alone == 0) & (together == 1)).any()
    assert together.mean() > alone.mean() + 0.15 and false <= 5
