// Checks users' charges and narrows them for the way to a GPU, in one pass over their memory.
#pragma once
#include <cstddef>
#include <cstdint>

namespace native {

// Returns whether every value is below `limit`, which is at most 2^15. The loop has no branch, so
// that the compiler makes it one of vectors.
template <class From, class To>
inline bool pack_block(const From* __restrict from, To* __restrict to, std::size_t count,
                       int limit) {
    constexpr int kTopBit = 8 * sizeof(From) - 1;
    const From highest = From(sizeof(From) == 1 && limit > 256 ? 255 : limit - 1);
    From flags = 0;  // its top bit is set by any value that is too large
    for (std::size_t i = 0; i < count; ++i) {
        const From value = from[i];
        if constexpr (sizeof(From) == 1) {
            flags |= value > highest ? 0x80 : 0;
        } else {
            flags |= value | From(highest - value);
        }
        to[i] = To(value);
    }
    return flags >> kTopBit == 0;
}

// A processor's own prefetching stops at the end of each page, so this asks for the next one.
template <class From, class To>
bool pack_values(const From* from, To* to, std::size_t count, int limit) {
    constexpr std::size_t kLine = 64 / sizeof(From), kPage = 64 * kLine, kBlock = 8 * kLine;
    bool in_range = true;
    std::size_t done = 0;
    for (; done + kPage + kBlock <= count; done += kBlock) {
        for (std::size_t line = 0; line < kBlock; line += kLine)
            __builtin_prefetch(from + done + kPage + line);
        in_range &= pack_block(from + done, to + done, kBlock, limit);
    }
    return in_range && pack_block(from + done, to + done, count - done, limit);
}

// The values are unsigned, and have `width` bytes each.
template <class To>
bool pack_charges(const void* from, std::size_t width, To* to, std::size_t count, int limit) {
    switch (width) {
    case 1:
        return pack_values(static_cast<const std::uint8_t*>(from), to, count, limit);
    case 2:
        return pack_values(static_cast<const std::uint16_t*>(from), to, count, limit);
    case 4:
        return pack_values(static_cast<const std::uint32_t*>(from), to, count, limit);
    default:
        return pack_values(static_cast<const std::uint64_t*>(from), to, count, limit);
    }
}

}  // namespace native
