"""The model as nodes and factors, whose beliefs give each animal's error (co)variances."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from common.structures.parents import Parents
from mtdfrun.inference.reliability import kernels
from mtdfrun.linalg.memory import too_large
from mtdfrun.solvers.pcg.elements import Elements, Prior, Slot

FLAT = 1e-6  # the precision of a fixed level without records
TWICE_UP_TO = 500_000  # values in the messages; a second pair of sweeps changes little


@dataclass(frozen=True)
class NodeKind:
    """Nodes of one size: a level's effects in some slots, for the traits that have them."""

    slots: list[Slot]
    places: Ints  # slots x traits: within the node, or -1
    precision: Floats  # of a level's effects, before the data
    variances: Floats  # of each level, in those units; infinite where a pedigree gives it instead

    @staticmethod
    def of(elements: Elements, slots: list[Slot], prior: Prior | None, is_pedigree: bool = False) -> "NodeKind":
        used = np.array([elements.active[slot.unknowns].any(axis=0) for slot in slots])
        places = np.where(used, used.cumsum().reshape(used.shape) - 1, -1)
        variances = np.full(slots[0].rows.stop - slots[0].rows.start, np.inf if is_pedigree else 1.0)
        if prior is None:
            return NodeKind(slots, places, FLAT * np.eye(used.sum()), variances)
        if prior.structure and not is_pedigree:
            variances = np.nan_to_num(prior.structure.variances, nan=1.0).clip(FLAT)
        whole = prior.precision.transpose(0, 2, 1, 3).reshape(used.size, used.size)
        return NodeKind(slots, places, whole[used.ravel()][:, used.ravel()], variances)


class Network:
    """The first kind holds the animals."""

    def __init__(
        self, kinds: list[NodeKind], parents: Parents | None, elements: Elements | None, memory: float = np.inf
    ) -> None:
        self.first, self.parents, counts = kinds[0], parents, [len(kind.variances) for kind in kinds]
        self.items = items = _items(kinds, np.cumsum([0, *counts]), parents, elements)
        sizes = np.repeat([len(kind.precision) for kind in kinds], counts).astype(np.int32)
        self.factors = kernels.group(items, *_in_families(items, parents, self.first, elements), len(sizes))
        lengths = sizes * (sizes + 1) // 2
        if (needed := 8 * (stored := int(lengths[self.factors.nodes].sum()))) > memory:
            raise too_large(needed, memory, "approximating the reliabilities")
        precisions = [np.outer(1 / kind.variances, packed(kind.precision)).ravel() for kind in kinds]
        self.beliefs, self.messages = (
            (np.concatenate(precisions), np.append(0, lengths.cumsum()), sizes),
            np.zeros(stored),
        )
        views = np.split(self.beliefs[0], np.cumsum([len(precision) for precision in precisions])[:-1])
        self.by_kind = [view.reshape(count, -1) for view, count in zip(views, counts)]
        self.precisions = self.by_kind[0]
        self.assumed = self.first.variances
        if parents:
            self.assumed = kernels.as_if_unrelated(parents.oldest_first, items.family, items.shares, items.mendelian)
            self.precisions[:] = np.outer(1 / self.assumed, packed(self.first.precision))
            kernels.start_messages(self.factors, *self.beliefs[:2], self.messages)

    def sweep(self, forward: bool) -> None:
        """Forward is from the oldest."""
        kernels.sweep(self.items, self.factors, self.beliefs, self.messages, forward)

    def settle(self) -> Floats:
        """Animals x effects x effects: their error (co)variances."""
        for k in range(4 if len(self.messages) <= TWICE_UP_TO else 2):
            self.sweep(forward=bool(k % 2))
        return kernels.inverses(self.precisions, len(self.first.precision))


def packed(matrix: Floats) -> Floats:
    return matrix[np.tril_indices(len(matrix))]


def _items(kinds: list[NodeKind], firsts: Ints, parents: Parents | None, elements: Elements | None) -> kernels.Items:
    """Groups are taken as known."""
    groups, columns = parents.groups if parents else 0, []
    for kind, first in zip(kinds, firsts):
        for slot, places in zip(kind.slots, kind.places):
            for rows, coefficients in slot.entries() if places.max() >= 0 else ():
                nodes = rows + np.int32(first - slot.rows.start)
                columns.append((np.where(nodes < groups, np.int32(-1), nodes), places, coefficients))
    lines, traits = (len(elements.design.lines), elements.shape[1]) if elements else (0, 1)
    is_sloped = np.array([covariate is not None for _, _, covariate in columns], bool)
    family = np.zeros((0, 3), np.int32)
    if parents:
        family = np.column_stack([np.arange(len(parents.sire)), parents.sire, parents.dam]).astype(np.int32)
        family[:, 1:][family[:, 1:] < groups] = -1
    return kernels.Items(
        np.array([nodes for nodes, _, _ in columns], np.int32).reshape(len(columns), lines),
        np.array([places for _, places, _ in columns], np.int64).reshape(len(columns), traits),
        np.where(is_sloped, is_sloped.cumsum() - 1, -1),
        np.nan_to_num(np.array([x for _, _, x in columns if x is not None], float).reshape(is_sloped.sum(), lines)),
        elements.records.pattern if elements else np.zeros(0, np.int32),
        elements.records.precisions.reshape(-1, traits, traits) if elements else np.zeros((0, 1, 1)),
        elements.records.roots if elements else np.zeros((0, 1)),
        family,
        np.array([1.0, -0.5, -(parents.dam_share if parents else 0.5)]),
        np.where(np.arange(len(family)) < groups, 1.0, parents.mendelian) if parents else np.zeros(0),
        np.ascontiguousarray(kinds[0].precision),
    )


def _in_families(
    items: kernels.Items, parents: Parents | None, first: NodeKind, elements: Elements | None
) -> tuple[Ints, Ints, Ints]:
    """The items by generation, dam and animal; and the animal and family of each. Without a dam, an animal is one."""
    animals, subjects = np.arange(len(items.family), dtype=np.int32), np.zeros(0, np.int32)
    if elements:
        direct = next((slot for slot in first.slots if slot.classes is elements.design.sorted_by), first.slots[0])
        subjects = next(direct.entries())[0] - np.int32(direct.rows.start)
    order, subjects = np.concatenate([~animals, np.arange(len(subjects), dtype=np.int32)]), np.append(animals, subjects)
    families = rank = np.arange(len(first.variances))
    if parents:
        families = np.where(items.family[:, 2] >= 0, items.family[:, 2], ~families)
        which, rank = np.where(families >= 0, families, ~families + len(rank)), np.empty_like(rank)
        generation = (np.bincount(which, parents.generation) / np.bincount(which).clip(1))[which]
        rank[np.lexsort((parents.sire, families, generation))] = np.arange(len(rank))
    by_rank = np.argsort(rank[subjects], kind="stable")
    return order[by_rank], subjects[by_rank], families[subjects[by_rank]]
