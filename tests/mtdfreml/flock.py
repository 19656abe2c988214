"""A small genotyped population with genetic groups, and its single step as the definitions have it, all dense."""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.genotypes import drop_genes, write_plink

START = {"single_step": np.array([[2.0, 0.6], [0.6, 1.0]]), "residual": np.array([[3.0, 0.5], [0.5, 2.0]])}
GAMMA = np.array([[0.7, 0.5, 0.45], [0.5, 0.8, 0.5], [0.45, 0.5, 0.65]])


class Flock:
    """Rows 0 to 2 are the groups. A share of the unknown parents have none."""

    groups = 3

    def __init__(self, seed, size=90, markers=120, ungrouped=0.0, missing=0.02):
        self.rng = rng = np.random.default_rng(seed)
        self.names = [f"group_{k + 1}" for k in range(3)] + [f"a{k}" for k in range(size)]
        self.parents = np.full((size + 3, 2), -1)
        for row, side in np.ndindex(size, 2):
            if row > 10 and rng.random() < 0.85:
                self.parents[row + 3, side] = 3 + side + 2 * rng.integers(max(row // 2 - 25, 0), row // 2)
            elif rng.random() >= ungrouped:
                self.parents[row + 3, side] = rng.integers(3)
        self.genotyped = 3 + np.sort(rng.permutation(size)[: 2 * size // 3])
        self.all_counts = drop_genes(rng, dict(enumerate(self.parents[3:] - 3)), markers, missing)
        self.counts = self.all_counts[self.genotyped - 3]
        self.ids = [self.names[row] for row in self.genotyped]
        write_plink(self.ids, self.counts)
        sires, dams = np.array([*self.names, "0"])[self.parents[3:].T]
        pd.DataFrame({"id": self.names[3:], "sire": sires, "dam": dams}).to_csv("pedigree.csv", index=False)
        self.recorded = 3 + np.flatnonzero(rng.random(size) < 0.8)
        merit = np.nan_to_num(self.all_counts, nan=1.0)[self.recorded - 3] @ rng.normal(0, 2 / markers**0.5, markers)
        self.data = pd.DataFrame({"id": np.array(self.names)[self.recorded], "sex": self.recorded % 2 + 1})
        self.data[["y", "z"]] = merit[:, None] + rng.normal(0, 1.5, (len(merit), 2))
        self.data.loc[rng.random(len(merit)) < 0.2, "z"] = np.nan
        self.keys = {"data": self.data, "pedigree": "pedigree.csv", "genotypes": "g.bed", "start": START}
        self.model = "y = sex + single_step(id); z = sex + single_step(id)"

    def write_gamma(self, gamma=GAMMA):
        lines = (f"group_{i + 1} group_{j + 1} {gamma[i, j]}\n" for i in range(3) for j in range(i + 1))
        Path("gamma.txt").write_text("".join(lines))
        return "gamma.txt"

    def a(self, gamma=None):
        """By the tabular method, with the groups' rows."""
        a = np.zeros((len(self.names) + 1,) * 2)
        a[:3, :3] = 0 if gamma is None else gamma
        for row, (sire, dam) in list(enumerate(self.parents))[3:]:
            a[row, :row] = a[:row, row] = (a[sire, :row] + a[dam, :row]) / 2
            a[row, row] = 1 + a[sire, dam] / 2
        return a[:-1, :-1]

    @property
    def shares(self):
        q = np.eye(len(self.names) + 1, 3)
        for row in range(3, len(self.names)):
            q[row] = q[self.parents[row]].mean(axis=0)
        return q[:-1]

    def henderson(self, inbreeding=True):
        """A-inverse with the groups' rows."""
        steps, f = np.eye(len(self.names), len(self.names) + 1), np.append(self.a().diagonal() - 1, 0) * inbreeding
        for side in self.parents.T:
            steps[np.arange(len(steps)), side] -= 0.5
        mendelian = 1 - ((self.parents >= 3) * (1 + f[self.parents])).sum(axis=1) / 4
        return steps[3:, :-1].T / mendelian[3:] @ steps[3:, :-1]

    def z(self, frequencies=None, weights=None):
        """Returns Z for the markers that vary, its scale, and which those are."""
        observed = np.nanmean(self.counts, axis=0) / 2
        varies = (observed > 0) & (observed < 1)
        p = np.broadcast_to(observed if frequencies is None else frequencies, varies.shape)[varies]
        roots = 1 if weights is None else np.sqrt(weights[varies] / weights[varies].mean())
        return (
            (np.where(np.isnan(self.counts), 2 * observed, self.counts)[:, varies] - 2 * p) * roots,
            2 * p @ (1 - p),
            varies,
        )

    def g(
        self, a22, blend=0.05, tune=True, order="blend-tune", diagonal=0.0, core=None, frequencies=None, weights=None
    ):
        z, scale, _ = self.z(frequencies, weights)
        g, off = z @ z.T / scale, ~np.eye(len(z), dtype=bool)
        for step in order.split("-"):
            if step == "blend":
                g = (1 - blend) * g + blend * a22
            elif tune:
                means = [[1, g.diagonal().mean()], [1, g[off].mean()]]
                constant, slope = np.linalg.solve(means, [a22.diagonal().mean(), a22[off].mean()])
                g = constant + slope * g
        g = g + diagonal * ~off
        return g if core is None else np.where(off, g[:, core] @ np.linalg.solve(g[np.ix_(core, core)], g[core]), g)

    def h_inverse(self, gamma=None, inbreeding=True, group_rule="all", tau=1, omega=1, **of_g):
        a22 = self.a(gamma)[np.ix_(self.genotyped, self.genotyped)]
        picks = np.eye(len(self.names))[self.genotyped]
        if gamma is None and group_rule == "all":
            picks[:, :3] -= self.shares[self.genotyped]
        inverse = self.henderson(inbreeding) if gamma is None else np.linalg.inv(self.a(gamma))
        return inverse + picks.T @ (tau * np.linalg.inv(self.g(a22, **of_g)) - omega * np.linalg.inv(a22)) @ picks

    def _records(self):
        """Returns y, X, Z and R, trait by trait."""
        y = self.data[["y", "z"]].to_numpy().T.ravel()
        seen, sexes = ~np.isnan(y), np.eye(2)[self.recorded % 2]
        x, z = (np.kron(np.eye(2), part)[seen] for part in (sexes, np.eye(len(self.names))[self.recorded]))
        return y[seen], x, z, lambda residual: np.kron(residual, np.eye(len(sexes)))[np.ix_(seen, seen)]

    def equations(self, h_inverse):
        """Returns the values of groups and animals as traits x rows, their PEV, and the least eigenvalue."""
        y, x, z, r = self._records()
        weighed = np.linalg.solve(r(START["residual"]), w := np.hstack([x, z]))
        c = w.T @ weighed
        c[4:, 4:] += np.kron(np.linalg.inv(START["single_step"]), h_inverse)
        inverse = np.linalg.pinv(c, 1e-11, hermitian=True)
        return (
            (inverse @ weighed.T @ y)[4:].reshape(2, -1),
            inverse.diagonal()[4:].reshape(2, -1),
            np.linalg.eigvalsh(c)[0],
        )

    def minus2logl(self, h_inverse, matrices, has_fixed_groups):
        """By V, up to a constant."""
        (y, x, z, r), h, first = self._records(), np.zeros(h_inverse.shape), 3 * has_fixed_groups
        h[first:, first:] = np.linalg.inv(h_inverse[first:, first:])
        v = z @ np.kron(matrices["single_step"], h) @ z.T + r(matrices["residual"])
        x = np.hstack([x, z @ np.kron(np.eye(2), self.shares)]) if has_fixed_groups else x
        axes, sizes, _ = np.linalg.svd(x)
        contrasts = axes[:, np.count_nonzero(sizes > 1e-9) :]
        v, y = contrasts.T @ v @ contrasts, contrasts.T @ y
        return np.linalg.slogdet(v)[1] + y @ np.linalg.solve(v, y)

    def values(self, result, column="PBV"):
        table = result.breeding_values
        return np.array([part.set_index("ID")[column][self.names] for _, part in table.groupby("effect", sort=False)])
