// A regular graph's neighbours lie at a few offsets: the diagonals of its adjacency matrix. With a
// bitmap for each, one thread looks at the neighbours of 256 checks at once.
#pragma once
#include "core/clusters.h"

namespace hdrg {

constexpr i32 kMostRising = 6;  // diagonals above the main one

constexpr i32 kWordsAtOnce = kVectorBytes / 8;
using Words = Word __attribute__((vector_size(8 * kWordsAtOnce)));

DEVICE Words load_words(const Word* from) {
    Words words;
    __builtin_memcpy(&words, from, sizeof words);
    return words;
}

DEVICE void store_words(Word* to, Words words) { __builtin_memcpy(to, &words, sizeof words); }

// Those of a bitmap of checks, in whole vectors.
DEVICE i32 padded_words(i64 checks) {
    return i32((checks - 1) / kWordBits + kWordsAtOnce) & -kWordsAtOnce;
}

// For each check of some words, the bit of the one at an offset. The bitmap has as many zeros on
// either side as it is long.
DEVICE Words bits_at(const Word* words, i32 offset) {
    const Word* from = words + (offset >> 6);
    return load_words(from) >> (offset & 63) | load_words(from + 1) << 1 << (~offset & 63);
}

struct Diagonals {
    struct Offsets {
        Flag tabulated;
        i32 count;  // or 0, if there are too many
        i32 of[kMostRising + 1];
    };

    // The checks that have a neighbour on each diagonal.
    struct Masks {
        Words rising[kMostRising], falling[kMostRising];
        Words odd;  // they touch the boundary, or one check twice
    };

    Array<Offsets> offsets;
    Array<Masks> masks;
    Array<Word> on_logical;  // the checks with such a fault

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(offsets, 1, kClean);
        take(masks, padded_words(sizes.checks) / kWordsAtOnce);
        take(on_logical, padded_words(sizes.checks));
    }
};

// For some words of a bitmap: the checks that touch any of its own, and those that touch several.
struct Touching {
    Words any, many;
};

DEVICE Touching touching_in(const Diagonals& space, const Word* bitmap, i32 word) {
    const Diagonals::Offsets& offsets = space.offsets[0];
    const Diagonals::Masks& masks = space.masks[word / kWordsAtOnce];
    Touching found{};
    for (i32 d = 0; d < offsets.count; ++d) {
        const Words above = masks.rising[d] & bits_at(bitmap + word, offsets.of[d]);
        const Words below = masks.falling[d] & bits_at(bitmap + word, -offsets.of[d]);
        found.many |= (found.any & (above | below)) | (above & below);
        found.any |= above | below;
    }
    return found;
}

template <class Shot> STEP void tabulate_diagonals(const Shot& shot) {
    const Diagonals& space = shot.space;
    Diagonals::Offsets& offsets = space.offsets[0];
    offsets.tabulated = true;
    const auto find = [&](i32 offset) {
        i32 d = 0;
        while (d < offsets.count && offsets.of[d] != offset) ++d;
        return d;
    };
    for (i32 check = 0; check < shot.checks && offsets.count <= kMostRising; ++check) {
        shot.graph.for_each_edge(check, [&](i32 other, i32 /*edge*/) {
            if (other <= check || other == shot.checks || offsets.count > kMostRising) return;
            if (find(other - check) == offsets.count) offsets.of[offsets.count++] = other - check;
        });
    }
    if (offsets.count > kMostRising) offsets.count = 0;
    if (offsets.count == 0) return;
    for (i32 word = 0; word < padded_words(shot.checks); ++word)
        space.masks[word / kWordsAtOnce] = Diagonals::Masks{}, space.on_logical[word] = 0;
    for (i32 check = 0; check < shot.checks; ++check) {
        const i32 word = check / kWordBits, lane = word % kWordsAtOnce;
        Diagonals::Masks& masks = space.masks[word / kWordsAtOnce];
        shot.graph.for_each_edge(check, [&](i32 other, i32 edge) {
            shot.graph.for_each_logical(edge >> 1,
                                        [&](i32, i32) { space.on_logical[word] |= bit_of(check); });
            Words& along = other == shot.checks || other == check ? masks.odd
                           : other > check ? masks.rising[find(other - check)]
                                           : masks.falling[find(check - other)];
            masks.odd[lane] |= along[lane] & bit_of(check);
            along[lane] |= bit_of(check);
        });
    }
}

}  // namespace hdrg
