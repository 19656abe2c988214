"""Small studies, and their answers by dense textbook formulas that share no code with the programs."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from tests.programs import nrm, pedigree_answers, prep

COLUMNS = ("animal", "sire", "dam", "herd", "sex", "litter", "region")
MISSING = -99


def tabular_a(parents, share=0.5):
    """`parents` maps each ID to its two parents, and lists parents first. An ID not in it is unknown."""
    place, a = {animal: k for k, animal in enumerate(parents)}, np.zeros((len(parents),) * 2)
    for i, (sire, dam) in enumerate(parents.values()):
        for parent, weight in ((sire, 0.5), (dam, share)):
            if parent in place:
                a[i, :i] += weight * a[place[parent], :i]
        a[:i, i] = a[i, :i]
        a[i, i] = 1 + (share * a[place[sire], place[dam]] if sire in place and dam in place else 0)
    order = np.argsort(list(parents))
    return a[np.ix_(order, order)]


def group_shares(parents, groups, share=0.5):
    shares = {0: np.zeros(groups), **{k + 1: row for k, row in enumerate(np.eye(groups))}}
    for animal, (sire, dam) in parents.items():
        shares[animal] = shares[sire] / 2 + share * shares[dam]
    return np.array([shares[animal] for animal in sorted(parents)])


def random_parents(rng, size, groups=0, founders=8, unknown=0.1):
    """IDs are in no order of age, and matings are close enough for inbreeding."""
    ids = (rng.permutation(10 * size)[:size] + groups + 1).tolist()

    def parent(k, sex):
        if k < founders or rng.random() < unknown:
            return int(rng.integers(1, groups + 1)) if groups else 0
        return ids[rng.choice(np.arange(sex, k, 2)[-12:])]

    return {animal: (parent(k, 0), parent(k, 1)) for k, animal in enumerate(ids)}


def write_pedigree(parents, rng=None, name="p.txt"):
    lines = [f"{animal} {sire} {dam}\n" for animal, (sire, dam) in parents.items()]
    Path(name).write_text("".join(lines if rng is None else rng.permutation(lines)))


@dataclass
class Trait:
    fixed: tuple = ("herd", "sex")
    order: int = 0  # of the regression on age
    second: str | None = None
    uncorrelated: tuple = ()


@dataclass
class Study:
    traits: list
    seed: int = 0
    size: int = 70
    groups: int = 0
    missing: float = 0.2
    repeats: int = 1
    subject: str = "animal"
    kind: int = 0  # of the pedigree
    related: bool = True
    data: dict = field(init=False)

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        self.parents = random_parents(rng, self.size, self.groups)
        known = [(a, s, d) for a, (s, d) in self.parents.items() if s in self.parents and d in self.parents]
        rows = np.array([row for row in known for _ in range(rng.integers(1, self.repeats + 1))])
        rows = rng.permutation(rows)
        herd = rng.integers(1, 5, len(rows))
        classes = [10 * herd, rng.integers(1, 3, len(rows)), rng.integers(1, 15, len(rows)), (herd + 1) // 2]
        self.data = dict(zip(COLUMNS, [*rows.T, *classes]), age=rng.uniform(20, 40, len(rows)).round(2))
        if not self.related:
            self.parents = dict.fromkeys(self.parents, (0, 0))
        self.ids, self.share = np.array(sorted(self.parents)), 0.25 if self.kind else 0.5
        self.a = tabular_a(self.parents, self.share)
        self.genetic = [(k, self.subject) for k in range(len(self.traits))]
        self.genetic += [(k, trait.second) for k, trait in enumerate(self.traits) if trait.second]
        self.uncorrelated = [(k, column) for k, trait in enumerate(self.traits) for column in trait.uncorrelated]
        self.matrices = self.random_matrices()
        self.y = np.ones((len(self.traits), len(rows)))
        self.y = (np.linalg.cholesky(self.variance(self.matrices)) @ rng.standard_normal(self.y.size)).reshape(
            self.y.shape
        )
        self.y = (50 + self.y + self.data["sex"]).round(4)
        self.y[rng.random(self.y.shape) < self.missing] = np.nan

    def random_matrices(self):
        def covariance(order):
            root = self.rng.standard_normal((order, 2 * order + 4))
            return root @ root.T / (order + 2)

        found = {"G": covariance(len(self.genetic)), "R": covariance(len(self.traits))}
        if self.uncorrelated:
            columns = np.array([column for _, column in self.uncorrelated])
            found["C"] = covariance(len(columns)) * (columns[:, None] == columns)
        return found

    def prepare(self):
        write_pedigree(self.parents, self.rng)
        table = np.column_stack([*self.data.values(), np.nan_to_num(self.y.T, nan=MISSING)])
        np.savetxt("d.txt", table, ["%d"] * len(COLUMNS) + ["%.17g"] * (1 + len(self.traits)))
        nrm(pedigree_answers(kind=self.kind, groups=self.groups))
        return prep(self.model_answers())

    def model_answers(self):
        def classes(columns):
            return [len(columns), *(part for c in columns for part in (c, COLUMNS.index(c) + 1, 1))]

        answers = ["d.txt", "A study", "*", len(COLUMNS), 1 + len(self.traits), len(self.traits)]
        for k, trait in enumerate(self.traits):
            answers += [f"trait {k + 1}", k + 2, MISSING, *([1, "age", 1, trait.order] if trait.order else [0])]
            answers += classes(trait.fixed)
            answers += [COLUMNS.index(self.subject) + 1, self.size + self.groups] if k == 0 else []
            answers += [1, "second", COLUMNS.index(trait.second) + 1] if trait.second else [0]
            answers += classes(trait.uncorrelated)
        return answers

    @property
    def observed(self):
        """The trait and the line of each observation."""
        return np.nonzero(~np.isnan(self.y))

    def incidence(self, trait, column, levels):
        traits, lines = self.observed
        return (self.data[column][lines, None] == levels) * (traits == trait)[:, None] * 1.0

    def genetic_incidence(self):
        return np.hstack([self.incidence(trait, column, self.ids) for trait, column in self.genetic])

    def variance(self, matrices):
        traits, lines = self.observed
        z = self.genetic_incidence()
        v = z @ np.kron(matrices["G"], self.a) @ z.T
        v += np.array(matrices["R"])[np.ix_(traits, traits)] * (lines[:, None] == lines)
        for (i, j), value in np.ndenumerate(matrices.get("C", [])):
            levels = np.unique(self.data[self.uncorrelated[i][1]])
            v += value * self.incidence(*self.uncorrelated[i], levels) @ self.incidence(*self.uncorrelated[j], levels).T
        return v

    def fixed_design(self):
        """In the order of the equations, then the groups of each genetic effect."""
        traits, lines = self.observed
        parts = [np.zeros((len(lines), 0))]
        for k, trait in enumerate(self.traits):
            age = self.data["age"][lines] - self.data["age"][lines[traits == k]].mean()
            parts += [(age**power * (traits == k))[:, None] for power in range(1, trait.order + 1)]
        for k, trait in enumerate(self.traits):
            parts += [self.incidence(k, c, np.unique(self.data[c][lines[traits == k]])) for c in trait.fixed]
        q = np.kron(np.eye(len(self.genetic)), group_shares(self.parents, self.groups, self.share))
        return np.hstack([*parts, self.genetic_incidence() @ q]), q

    def solve(self, matrices=None):
        matrices = matrices or self.matrices
        x, q = self.fixed_design()
        kept = []
        for k in range(x.shape[1]):
            kept += [k] * int(np.linalg.matrix_rank(x[:, [*kept, k]]) > len(kept))
        y = (self.y - np.nanmean(self.y, axis=1, keepdims=True))[self.observed]
        v = self.variance(matrices)
        vx = np.linalg.solve(v, x[:, kept])
        information = x[:, kept].T @ vx
        p = np.linalg.inv(v) - vx @ np.linalg.solve(information, vx.T)
        inverse = np.zeros((x.shape[1],) * 2)
        inverse[np.ix_(kept, kept)] = np.linalg.inv(information)
        fixed = inverse[:, kept] @ vx.T @ y
        g = np.kron(matrices["G"], self.a)
        gz = g @ self.genetic_incidence().T
        of_groups = slice(x.shape[1] - q.shape[1], None)
        predictor = gz @ p + q @ (inverse[:, kept] @ vx.T)[of_groups]
        errors = np.diag(g - 2 * predictor @ gz.T + predictor @ v @ predictor.T)
        return Answer(
            minus2logl=np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + y @ p @ y,
            fixed=fixed[: of_groups.start],
            fixed_inverse=inverse,
            values=(predictor @ y).reshape(len(self.genetic), -1),
            errors=np.sqrt(errors).reshape(len(self.genetic), -1),
            p=p,
            y=y,
        )

    def maximum(self):
        """The least -2 log L that BFGS finds from identity matrices, on Cholesky roots and the dense formulas."""
        places = {name: np.triu_indices(len(matrix)) for name, matrix in self.matrices.items()}
        zero = {name: 0 * matrix for name, matrix in self.matrices.items()}

        def value_and_slope(vector):
            roots, parts = {}, np.split(vector, np.cumsum([len(rows) for rows, _ in places.values()]))
            for (name, at), part in zip(places.items(), parts):
                roots[name] = zero[name].copy()
                roots[name][at] = part
            answer = self.solve({name: root.T @ root + 1e-6 * np.eye(len(root)) for name, root in roots.items()})
            weights = answer.p - np.outer(answer.p @ answer.y, answer.p @ answer.y)
            slopes = [2 * (roots[name] @ np.tensordot(units[name], weights))[at] for name, at in places.items()]
            return answer.minus2logl, np.concatenate(slopes)

        units = {
            name: np.array(
                [[self.variance(zero | {name: np.outer(a, b)}) for b in np.eye(len(m))] for a in np.eye(len(m))]
            )
            for name, m in zero.items()
        }
        start = np.concatenate([1.0 * (rows == columns) for rows, columns in places.values()])
        return minimize(value_and_slope, start, jac=True, options={"gtol": 1e-4}).fun


@dataclass
class Answer:
    minus2logl: float
    fixed: np.ndarray
    fixed_inverse: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    p: np.ndarray
    y: np.ndarray


def random_study(seed):
    rng = np.random.default_rng(seed)

    def some(*columns):
        return tuple(column for column in columns if rng.random() < 0.5)

    traits = [
        Trait(("herd", *some("sex", "region")), rng.integers(4), [None, "dam"][rng.integers(2)], some("litter", "dam"))
        for _ in range(rng.integers(1, 4))
    ]
    return Study(traits, seed, groups=int(rng.choice([0, 3])), repeats=rng.integers(1, 3))
