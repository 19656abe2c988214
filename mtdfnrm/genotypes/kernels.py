"""A loop over pairs of samples."""

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel

FEWEST_COMPARED = 100
SAME_SAMPLE = 0.02  # share of genotypes that may differ
FIRST_WORD_DIFFERS = 8  # of its 64 markers, beyond which a pair is not looked at further


@kernel(inline="always")
def _bits(word: np.uint64) -> int:
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel()
def earlier_twins(has_one: Ints, has_other: Ints, twins: Ints, differing: Floats) -> None:
    """Finds each sample's first earlier one with nearly the same genotypes. A bit says that it carries an allele."""
    ones, others = has_one[:, 0].copy(), has_other[:, 0].copy()
    for i in range(len(ones)):
        first, other = ones[i], others[i]
        for start in range(0, i, 256):
            least = 64
            for j in range(np.uint64(start), np.uint64(min(start + 256, i))):
                unlike = ((first ^ ones[j]) | (other ^ others[j])) & (first | other) & (ones[j] | others[j])
                least = min(least, _bits(unlike))
            for j in range(start, min(start + 256, i) if least <= FIRST_WORD_DIFFERS else start):
                compared = differ = 0
                for k in range(has_one.shape[1]):
                    called = (has_one[i, k] | has_other[i, k]) & (has_one[j, k] | has_other[j, k])
                    compared += _bits(called)
                    differ += _bits(((has_one[i, k] ^ has_one[j, k]) | (has_other[i, k] ^ has_other[j, k])) & called)
                    if differ > FIRST_WORD_DIFFERS + SAME_SAMPLE * 64 * 2 * k:
                        differ = compared
                        break
                if twins[i] < 0 and compared >= FEWEST_COMPARED and differ <= SAME_SAMPLE * compared:
                    twins[i], differing[i] = j, differ / compared
            if twins[i] >= 0:
                break
