"""A pedigree for the relatives whom nobody declared, for the user to check.

The SNPs of two people do not tell which is the parent. It takes a third: the other parent, or a
sibling. A pair without one is described, and left unlinked.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, product

import polars as pl

from gflflow.columns import FEMALE, MALE
from gflflow.wording import counted, examples

_WORDS = {"parent_child": "parent-child", "siblings": "sibling", "second_degree": "second-degree"}
_NOTES = {
    "parent_child": "parent or child of",
    "siblings": "sibling of",
    "second_degree": "second-degree relative of",
}
_ROLES = {MALE: "father", FEMALE: "mother"}
_COLUMNS = dict.fromkeys(("id", "father", "mother", "sex", "note"), pl.String)


@dataclass
class _Person:
    sex: int
    parents: dict[int, str] = field(default_factory=dict)  # by their sex
    notes: list[str] = field(default_factory=list)


def subject_pairs(relatedness: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """The related pairs of subjects `a` and `b`, among the arrays of `members`."""
    for side in "ab":
        own = members.select(
            pl.col("sample").alias(f"sample_{side}"), pl.col("subject").alias(side)
        )
        relatedness = relatedness.join(own, on=f"sample_{side}", maintain_order="left")
    pairs = relatedness.filter(
        pl.col("a") != pl.col("b"), pl.col("observed") != "unrelated"
    ).select(
        "observed",
        undeclared=(pl.col("expected") == "unrelated") & pl.col("observed").is_in(list(_WORDS)),
        a=pl.min_horizontal("a", "b"),
        b=pl.max_horizontal("a", "b"),
    )
    return pairs.unique(["a", "b"], keep="first", maintain_order=True)


def describe_undeclared(pairs: pl.DataFrame) -> str:
    """Such as "2 parent-child pairs, 1 sibling pair". Empty if there are none."""
    counts = Counter(pairs.filter("undeclared")["observed"])
    return ", ".join(
        counted(counts[k], f"{words} pair") for k, words in _WORDS.items() if counts[k]
    )


def suggest_pedigree(
    pairs: pl.DataFrame, sexes: Mapping[str, int], declared: pl.DataFrame
) -> pl.DataFrame:
    """The `declared` pedigree, with the links that `subject_pairs` imply. A note says why."""
    suggestion = _Suggestion(pairs, sexes, declared)
    undeclared = pairs.filter("undeclared")
    found = sorted({*undeclared["a"], *undeclared["b"]})
    for name in found:
        suggestion.people.setdefault(name, _Person(sexes[name]))
    for name in found:
        suggestion.link_couple(name)
    for name in found:
        suggestion.link_siblings(name)
    for a, b, relation in undeclared.select("a", "b", "observed").rows():
        suggestion.keep_if_unlinked(a, b, relation)
    return suggestion.table()


class _Suggestion:
    def __init__(
        self, pairs: pl.DataFrame, sexes: Mapping[str, int], declared: pl.DataFrame
    ) -> None:
        self.sexes, self.people = dict(sexes), dict[str, _Person]()
        for name, father, mother, sex in declared["person", "father", "mother", "sex"].rows():
            parents = {k: parent for k, parent in ((MALE, father), (FEMALE, mother)) if parent}
            self.people[name] = _Person(sex or sexes.get(name, 0), parents)
        self.sexes |= {name: person.sex for name, person in self.people.items()}
        self.relation: dict[str, dict[str, str]] = defaultdict(dict)
        for a, b, relation in pairs.select("a", "b", "observed").rows():
            self.relation[a][b] = self.relation[b][a] = relation
        self.unlinked: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def link_couple(self, child: str) -> None:
        """Among someone's parents and children, only the two parents are unrelated."""
        near = self._related(child, "parent_child")
        men, women = ([name for name in near if self.sexes[name] == sex] for sex in _ROLES)
        couples = [
            (man, woman) for man, woman in product(men, women) if woman not in self.relation[man]
        ]
        if len(couples) == 1:
            why = "both fit as parents, and are not related to each other"
            self._link([child], dict(zip(_ROLES, couples[0], strict=True)), why)

    def link_siblings(self, name: str) -> None:
        """Full siblings share their parents, who are added as untyped if nobody fits them all."""
        group = sorted([name, *self._related(name, "siblings")])
        if len(group) < 2 or any(
            self.relation[a].get(b) != "siblings" for a, b in combinations(group, 2)
        ):
            return
        common = set.intersection(*(set(self._related(one, "parent_child")) for one in group))
        if any(self.sexes[one] not in _ROLES for one in common):
            return
        parents = {}
        for sex, role in _ROLES.items():
            named = {self.people[one].parents.get(sex) for one in group if one in self.people}
            fitting = {one for one in common if self.sexes[one] == sex} | set(filter(None, named))
            # A parent who was typed must fit them all.
            if len(fitting) > 1 or any(self.relation[one] for one in fitting - common):
                return
            parents[sex] = fitting.pop() if fitting else f"{role}_of_{group[0]}"
        self._link(group, parents, "full siblings, who share their parents")

    def keep_if_unlinked(self, a: str, b: str, relation: str) -> None:
        if not self._line(a, 2) & self._line(b, 2):
            self.unlinked[a][relation].append(b)
            self.unlinked[b][relation].append(a)

    def table(self) -> pl.DataFrame:
        rows = []
        for name, person in self.people.items():
            notes = person.notes + [
                f"not linked: {_NOTES[relation]} {examples(others, 3)}"
                for relation, others in self.unlinked[name].items()
            ]
            parents = (person.parents.get(sex, "0") for sex in _ROLES)
            rows.append((name, *parents, str(person.sex), "; ".join(notes)))
        return pl.DataFrame(rows, _COLUMNS, orient="row")

    def _related(self, name: str, relation: str) -> list[str]:
        return [other for other, found in self.relation[name].items() if found == relation]

    def _line(self, name: str, generations: int) -> set[str]:
        """A person, and their ancestors so far back."""
        parents = self.people[name].parents.values() if generations else ()
        return {name}.union(*(self._line(parent, generations - 1) for parent in parents))

    def _link(self, children: list[str], parents: dict[int, str], why: str) -> None:
        """Add to what was declared, and never change it."""
        for child in children:
            person = self.people.setdefault(child, _Person(self.sexes[child]))
            if person.parents.items() < parents.items():
                person.parents = dict(parents)
                person.notes.append(f"suggested: {why}")
                for sex, parent in parents.items():
                    self.people.setdefault(
                        parent, _Person(sex, notes=["not typed"] * (parent not in self.sexes))
                    )
