"""Finding each patch's likely components, without scoring it in full against all of them.

The first part of a score alone rules out most components, so the remainder is computed only where it can
matter. Patches are scored a block at a time, and are the lanes of the vectors.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.learning.mixture.scorer import Scorer
from core.learning.mixture.spectra import AREA
from core.vectors import LANES, WIDE, at_most, load_wide, lowest_bit, repeated_wide, summed, transpose_block
from core.wide import PAIR, Pair, load_pair, plus_scaled, scratch, store_pair, where_at_most, zero_pair

# So many patches' scores stay in a core's own cache.
_BLOCK = 512
_PITCH = _BLOCK + 16  # lines of a power of two would compete for the same places in the cache
_TOGETHER = 6  # components that share one pass over the products
_BITS = 64


class Shortlist(NamedTuple):
    """An entry for each patch and each of its likely components."""

    patches: Array
    components: Array
    excess: Array  # of the score, over the patch's least
    least: Array  # by patch


@kernel
def shortlist(spectra: Array, scorer: Scorer, margin: float) -> Shortlist:
    """The components that score within `margin` of the best, for (patch, coefficient) spectra."""
    count, components = len(spectra), len(scorer.weights)
    patches, owners = np.empty(count * components + 1, np.int32), np.empty(count * components + 1, np.int32)
    excess, all_least = np.empty(count * components + 1, np.float32), np.empty(count, np.float32)
    scores, least, limits = scratch(components * _PITCH), scratch(_BLOCK), scratch(_BLOCK)
    best, leading = scratch(_BLOCK), scratch(_BLOCK)
    listed, others, remainders = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32), scratch(_BLOCK + 4)
    entries, has_remainder = 0, len(scorer.rows) > 0
    for first in range(0, count, _BLOCK):
        block, begun = spectra[first : first + _BLOCK], entries
        size, values = len(block), block.ravel()
        _score(block, scorer, scores, least, best)
        if has_remainder:
            # The full score of the first part's winner limits those that can still matter.
            order, ends = grouped(best[:size].astype(np.int32), components)
            for component in range(components):
                start, stop = ends[component], ends[component + 1]
                _remainders(values, order, start, stop, scorer, component, remainders)
                for index in range(start, stop):
                    leading[order[index]] = remainders[index - start]
            for patch in range(size):
                least[patch] += leading[patch]
        for patch in range(_BLOCK):
            limits[patch] = least[patch] + np.float32(margin) if patch < size else np.nan
        for component in range(components):
            found, line, unknown = _within(scores, component, limits, size, listed), component * _PITCH, 0
            if has_remainder:
                for index in range(found):
                    others[np.uint64(unknown)] = patch = listed[index]
                    unknown += best[np.uint32(patch)] != component
                _remainders(values, others, 0, unknown, scorer, component, remainders)
            unknown = 0
            for index in range(found):
                place, entry = np.uint32(listed[index]), np.uint64(entries)
                score = scores[np.uint64(line + place)]
                if has_remainder:
                    is_other, known, new = best[place] != component, leading[place], remainders[unknown]
                    score += new if is_other else known
                    unknown += is_other
                    least[place] = lowest = min(least[place], score)
                    limits[place] = lowest + np.float32(margin)
                patches[entry], owners[entry], excess[entry] = place, component, score
                entries += score <= limits[place]
        kept = begun
        for index in range(begun, entries):
            entry, to = np.uint64(index), np.uint64(kept)
            over = excess[entry] - least[np.uint32(patches[entry])]
            patches[to], owners[to], excess[to] = first + patches[entry], owners[entry], over
            kept += over <= margin
        entries = kept
        for patch in range(size):
            all_least[first + patch] = least[patch]
    return Shortlist(patches[:entries], owners[:entries], excess[:entries], all_least)


@kernel
def grouped(labels: Array, count: int) -> tuple[Array, Array]:
    """The order that sorts labels below `count`, and where in it each label starts and the last one ends."""
    ends, order = np.zeros(count + 2, np.int64), np.empty(len(labels), np.int32)
    for label in labels:
        ends[np.uint64(label + 2)] += 1
    for label in range(count):
        ends[label + 2] += ends[label + 1]
    for index in range(len(labels)):
        slot = np.uint64(labels[index] + 1)
        order[np.uint64(ends[slot])] = index
        ends[slot] += 1
    return order, ends[:-1]


@inlined
def four_from(patches: Array, index: int, stop: int) -> tuple[int, int, int, int]:
    """Where the next four patches' spectra start. The last one before `stop` fills up."""
    return (
        AREA * patches[np.uint64(index)],
        AREA * patches[np.uint64(min(index + 1, stop - 1))],
        AREA * patches[np.uint64(min(index + 2, stop - 1))],
        AREA * patches[np.uint64(min(index + 3, stop - 1))],
    )


@inlined
def four_products(
    values: Array, starts: tuple[int, int, int, int], rows: Array, matrices: Array, at: int, bias: Pair
) -> tuple[Pair, Pair, Pair, Pair]:
    """bias + spectrum[rows] @ matrix for four flat spectra, in the pair of columns that starts `at`."""
    a = b = c = d = bias
    one, two, three, four = (
        np.uint64(starts[0]),
        np.uint64(starts[1]),
        np.uint64(starts[2]),
        np.uint64(starts[3]),
    )
    for index in range(len(rows)):
        row, line = rows[index], load_pair(matrices, at + index * matrices.shape[2])
        a, b = plus_scaled(a, values[one + row], line), plus_scaled(b, values[two + row], line)
        c, d = plus_scaled(c, values[three + row], line), plus_scaled(d, values[four + row], line)
    return a, b, c, d


@inlined
def _squared(pair: Pair) -> float:
    return summed(pair[0] * pair[0] + pair[1] * pair[1])  # type: ignore[no-any-return]


@inlined
def _remainders(
    values: Array, patches: Array, start: int, stop: int, scorer: Scorer, component: int, out: Array
) -> None:
    """Those of one component for `patches[start:stop]`, into the beginning of `out`."""
    rows, matrices, biases = scorer.rows, scorer.matrices, scorer.biases
    outputs = biases.shape[1]
    for index in range(start, stop, 4):
        starts = four_from(patches, index, stop)
        one = two = three = four = np.float32(0)
        for column in range(0, outputs, PAIR):
            at, bias = (
                component * len(rows) * outputs + column,
                load_pair(biases, component * outputs + column),
            )
            a, b, c, d = four_products(values, starts, rows, matrices, at, bias)
            one, two, three, four = (
                one + _squared(a),
                two + _squared(b),
                three + _squared(c),
                four + _squared(d),
            )
        for offset, remainder in enumerate((one, two, three, four)):
            out[np.uint64(index - start + offset)] = remainder


@inlined
def _within(scores: Array, component: int, limits: Array, size: int, patches: Array) -> int:
    """List the block's `patches` whose score is at most their limit, and count them. They are few."""
    count = 0
    for first in range(0, size, _BITS):
        bits = 0
        for at in range(0, _BITS, WIDE):
            own = load_wide(scores, component * _PITCH + first + at)
            bits |= at_most(own, load_wide(limits, first + at)) << at
        while bits:
            patches[np.uint64(count)] = first + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


@kernel
def _score(spectra: Array, scorer: Scorer, scores: Array, least: Array, best: Array) -> None:
    """The first part of a block's (component, patch) `scores`, each patch's `least`, and whose that is."""
    (components, features), weights = scorer.weights.shape, scorer.weights.ravel()
    turned, products, tail = scratch((AREA + 1) * PAIR), scratch(features * PAIR), scratch(PAIR * AREA)
    turned[AREA * PAIR :] = 1
    for first in range(0, len(spectra), PAIR):
        values = spectra[first : first + PAIR].ravel()
        if len(values) < len(tail):
            for index in range(len(tail)):
                tail[index] = values[index] if index < len(values) else 0
            values = tail
        for patch in range(0, PAIR, LANES):
            for row in range(0, AREA, LANES):
                transpose_block(values, patch * AREA + row, AREA, turned, row * PAIR + patch, PAIR)
        for feature in range(features):
            left = load_pair(turned, scorer.first[feature] * PAIR)
            right = load_pair(turned, scorer.second[feature] * PAIR)
            store_pair(products, feature * PAIR, (left[0] * right[0], left[1] * right[1]))
        store_pair(least, first, (repeated_wide(np.inf), repeated_wide(np.inf)))
        store_pair(best, first, zero_pair())
        for component in range(0, components, _TOGETHER):
            sums = _six_sums(weights, component, components - 1, features, products)
            lowest, winners = load_pair(least, first), load_pair(best, first)
            for offset in range(_TOGETHER):
                owner, own = min(component + offset, components - 1), sums[offset]
                store_pair(scores, owner * _PITCH + first, own)
                winners = _where_at_most(own, lowest, (repeated_wide(owner), repeated_wide(owner)), winners)
                lowest = _where_at_most(own, lowest, own, lowest)
            store_pair(least, first, lowest)
            store_pair(best, first, winners)


@inlined
def _where_at_most(pair: Pair, limits: Pair, chosen: Pair, otherwise: Pair) -> Pair:
    return (
        where_at_most(pair[0], limits[0], chosen[0], otherwise[0]),
        where_at_most(pair[1], limits[1], chosen[1], otherwise[1]),
    )


@inlined
def _six_sums(weights: Array, first: int, last: int, features: int, products: Array) -> tuple[Pair, ...]:
    """The scores of six components from the `first` on. The `last` of all fills up."""
    a = b = c = d = e = f = zero_pair()
    one, two, three = first * features, min(first + 1, last) * features, min(first + 2, last) * features
    four, five = min(first + 3, last) * features, min(first + 4, last) * features
    six = min(first + 5, last) * features
    for at in range(features):
        line = load_pair(products, at * PAIR)
        a = plus_scaled(a, weights[np.uint64(one + at)], line)
        b = plus_scaled(b, weights[np.uint64(two + at)], line)
        c = plus_scaled(c, weights[np.uint64(three + at)], line)
        d = plus_scaled(d, weights[np.uint64(four + at)], line)
        e = plus_scaled(e, weights[np.uint64(five + at)], line)
        f = plus_scaled(f, weights[np.uint64(six + at)], line)
    return a, b, c, d, e, f
