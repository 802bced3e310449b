// Well below the threshold most anyons are in lone pairs: they touch each other and nothing else,
// and their charges cancel. Unless a lonely anyon has one as its nearest, mwm is sure to fuse such
// a pair in its first iteration. So one thread sets them aside, as the shortcuts that they would
// become, and corrects them last. No answer changes.
#pragma once
#include "cpu/solo_diagonals.h"
#include "hdrg/anyons.h"
#include "hdrg/charges.h"

namespace hdrg {

struct LonePairs : Diagonals {
    struct Pair {
        i32 root, other;  // the root is the lower check
    };

    Array<Word> bitmaps;  // the next four, between zeros
    Array<Word> scanned;  // for one step
    Array<Pair> pairs;
    Array<i32> queue;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        Diagonals::declare(take, sizes);
        take(bitmaps, 9 * i64(padded_words(sizes.checks)) + 1, kClean);
        take(scanned, 4 * i64(padded_words(sizes.checks)));
        take(pairs, sizes.checks / 2 + 1);
        take(queue, sizes.checks + 4);
    }

    // The anyons that are not set aside, those that touch just one other, and those that touch
    // none.
    DEVICE Word* unpaired(i32 checks) const { return bitmaps + padded_words(checks); }
    DEVICE Word* single(i32 checks) const { return bitmaps + 3 * i64(padded_words(checks)); }
    DEVICE Word* lonely(i32 checks) const { return bitmaps + 5 * i64(padded_words(checks)); }
    // The checks between a lonely anyon and another.
    DEVICE Word* bridges(i32 checks) const { return bitmaps + 7 * i64(padded_words(checks)); }
};

template <class Visit> DEVICE void for_each_bit(const Word* bitmap, i32 words, Visit visit) {
    for (i32 word = 0; word < words; ++word) {
        for (Word bits = bitmap[word]; bits != 0; bits &= bits - 1)
            visit(kWordBits * word + lowest_bit(bits));
    }
}

// Returns their number. Each word writes at least four, so that its end is seldom a branch.
DEVICE i32 list_bits(const Word* bitmap, i32 words, i32* list) {
    i32 count = 0;
    for (i32 word = 0; word < words; ++word) {
        i32* to = list + count;
        count += count_ones(bitmap[word]);
        for (Word bits = bitmap[word]; bits != 0; to += 4) {
            UNROLL for (i32 i = 0; i < 4; ++i, bits &= bits - 1) to[i] =
                kWordBits * word + lowest_bit(bits | bit_of(kWordBits - 1));
        }
    }
    return count;
}

// With many anyons, looking for lone pairs costs more than it saves: sooner so on a small code.
template <class Shot> DEVICE bool has_lone_pairs(const Shot& shot) {
    Word* unpaired = shot.space.unpaired(shot.checks);
    i32 anyons = 0;
    for (i32 word = 0; word <= shot.checks / kWordBits; ++word)
        anyons += count_ones(unpaired[word] = shot.space.charged[word]);
    if (anyons == 0 || anyons * (shot.checks < 1024 ? 8 : 3) > shot.checks) return false;
    if (!shot.space.offsets[0].tabulated) tabulate_diagonals(shot);
    return shot.space.offsets[0].count > 0;
}

// And the lonely ones, whose number it returns.
template <class Shot> DEVICE i32 mark_single(const Shot& shot) {
    const LonePairs& space = shot.space;
    const Word* anyons = space.unpaired(shot.checks);
    Word *single = space.single(shot.checks), *lonely = space.lonely(shot.checks);
    i32 count = 0;
    for (i32 word = 0; word < padded_words(shot.checks); word += kWordsAtOnce) {
        const Words own = load_words(anyons + word), odd = space.masks[word / kWordsAtOnce].odd;
        const Touching near = touching_in(space, anyons, word);
        store_words(single + word, own & near.any & ~near.many & ~odd);
        store_words(lonely + word, own & ~near.any);
        store_words(space.scanned + word, near.many);
        for (i32 lane = 0; lane < kWordsAtOnce; ++lane) count += count_ones(lonely[word + lane]);
    }
    return count;
}

// As `keep_nearest`, at once for all the lonely anyons that are two steps from another.
template <class Shot> DEVICE void keep_second_neighbours(const Shot& shot) {
    const LonePairs& space = shot.space;
    Word *single = space.single(shot.checks), *lonely = space.lonely(shot.checks);
    Word* bridges = space.bridges(shot.checks);
    for (i32 word = 0; word < padded_words(shot.checks); word += kWordsAtOnce) {
        const Words between_two = load_words(space.scanned + word);
        store_words(bridges + word, between_two & touching_in(space, lonely, word).any);
    }
    for (i32 word = 0; word < padded_words(shot.checks); word += kWordsAtOnce) {
        const Words apart = ~touching_in(space, bridges, word).any;
        store_words(single + word, load_words(single + word) & apart);
        store_words(lonely + word, load_words(lonely + word) & apart);
    }
}

// Keeps the anyons that are nearest to a lonely one from being set aside.
template <class Shot> DEVICE void keep_nearest(const Shot& shot, i32 source) {
    const auto graph = shot.graph;
    const Sites sites = shot.space.sites;
    const i32 boundary = shot.job.code.has_boundary != 0 ? shot.checks : kNoNode;
    i32* queue = shot.space.queue;
    Word* single = shot.space.single(shot.checks);
    i32 end = 1, reach = kNever, found = 0, i = 0;
    queue[0] = source, sites.next(source) = 1;  // which marks what has been reached
    for (i32 level = 1; found == 0 && level <= reach && i < end; ++level) {
        for (const i32 stop = end; i < stop; ++i) {
            graph.for_each_edge(queue[i], [&](i32 other, i32 /*edge*/) INLINE {
                if (other == boundary) {
                    reach = lesser(reach, 2 * level);
                    return;
                }
                const i32 fresh = 1 - sites.next(other);
                found |= sites.charge(other) & -fresh;
                sites.next(other) = 1;
                queue[end] = other;
                end += fresh;
            });
        }
    }
    for (i = 0; i < end; ++i) {
        sites.next(queue[i]) = 0;
        single[u32(queue[i]) / kWordBits] &= ~bit_of(queue[i]);
    }
}

// Returns the number of pairs.
template <class Shot> DEVICE i32 set_pairs_aside(const Shot& shot) {
    const LonePairs& space = shot.space;
    const Diagonals::Offsets offsets = space.offsets[0];
    const Sites sites = shot.space.sites;
    const Word* single = space.single(shot.checks);
    Word* unpaired = space.unpaired(shot.checks);
    const i32 dim = shot.dim, words = padded_words(shot.checks);
    // The roots, and the three bits of each one's diagonal.
    Word *roots = space.scanned, *ones = roots + words, *twos = ones + words, *fours = twos + words;
    for (i32 word = 0; word < words; word += kWordsAtOnce) {
        Words along[kMostRising] = {};
        UNROLL for (i32 d = 0; d < kMostRising; ++d) {
            if (d < offsets.count)
                along[d] = space.masks[word / kWordsAtOnce].rising[d] &
                           bits_at(single + word, offsets.of[d]);
        }
        const Words odd = along[1] | along[3] | along[5];
        store_words(roots + word,
                    load_words(single + word) & (odd | along[0] | along[2] | along[4]));
        store_words(ones + word, odd);
        store_words(twos + word, along[2] | along[3]);
        store_words(fours + word, along[4] | along[5]);
    }
    i32 count = 0;
    team::each(list_bits(roots, words, space.queue), [&](i32 i) INLINE {
        const i32 root = space.queue[i];
        const u32 word = u32(root) / kWordBits, bit = u32(root) % kWordBits;
        const i32 offset = offsets.of[(ones[word] >> bit & 1) + 2 * (twos[word] >> bit & 1) +
                                      4 * (fours[word] >> bit & 1)];
        const i32 other = root + offset;
        if (sites.charge(root) + sites.charge(other) != dim) return;
        space.pairs[count++] = {root, other};
        sites.next(root) = offset, sites.next(other) = -offset;
        sites.cell(other) = -2 * offset;
        unpaired[word] ^= bit_of(root);
        unpaired[u32(other) / kWordBits] ^= bit_of(other);
    });
    return count;
}

// As `list_anyons`, where the shot `has_lone_pairs`. Returns the number that are set aside.
template <class Shot> STEP i32 list_unpaired(Shot& shot) {
    if (const i32 lonely = mark_single(shot); lonely > 0) {
        if (8 * lonely > padded_words(shot.checks)) keep_second_neighbours(shot);
        for_each_bit(shot.space.lonely(shot.checks), padded_words(shot.checks),
                     [&](i32 check) INLINE { keep_nearest(shot, check); });
    }
    const i32 pairs = set_pairs_aside(shot);
    list_anyons(shot, shot.space.unpaired(shot.checks));
    return pairs;
}

// As `push_charges`, which has brought each pair's charges back to a sum of zero. Any other sum
// stays on the root, for `conclude` to find.
template <class Shot>
STEP void correct_pairs(const Shot& shot, i32 count, i32* correction, i32* logical_values) {
    const auto graph = shot.graph;
    const Sites sites = shot.space.sites;
    Word* charged = shot.space.charged;
    const i32 dim = shot.dim;
    for (i32 i = 0; i < count; ++i) {
        const LonePairs::Pair pair = shot.space.pairs[i];
        const i32 amount = sites.charge(pair.other), word = i32(u32(pair.root) / kWordBits);
        const i32 left = sum_mod(amount, sites.charge(pair.root), dim);
        if (correction != nullptr || (shot.space.on_logical[word] & bit_of(pair.root)) != 0) {
            i32 edge = 0;
            graph.for_each_edge(pair.other, [&](i32 other, i32 own) INLINE {
                edge = choose(other == pair.root, own, edge);
            });
            const i32 value = choose((edge & 1) != 0, negate_mod(amount, dim), amount);
            add_to_logicals(shot, edge >> 1, value, logical_values);
            if (correction != nullptr) atomic::add_mod(correction[edge >> 1], value, dim);
        }
        sites.clear(pair.root), sites.clear(pair.other);
        charged[word] &= ~bit_of(pair.root);
        charged[u32(pair.other) / kWordBits] &= ~bit_of(pair.other);
        if (__builtin_expect(left != 0, 0)) add_charge(shot, pair.root, left);
    }
}

}  // namespace hdrg
