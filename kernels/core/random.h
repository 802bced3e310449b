// Random bits as pure functions of their arguments, so that every device draws the same ones.
#pragma once
#include "core/types.h"

namespace hdrg {

struct Bits128 {
    u64 low, high;
};

// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
DEVICE Bits128 philox(u64 key, Bits128 counter) {
    u32 a = u32(counter.low), b = u32(counter.low >> 32);
    u32 c = u32(counter.high), d = u32(counter.high >> 32);
    u32 key_low = u32(key), key_high = u32(key >> 32);
    for (i32 round = 0; round < 10; ++round) {
        const u64 first = u64(a) * 0xD2511F53U, second = u64(c) * 0xCD9E8D57U;
        a = u32(second >> 32) ^ b ^ key_low;
        b = u32(second);
        c = u32(first >> 32) ^ d ^ key_high;
        d = u32(first);
        key_low += 0x9E3779B9U;
        key_high += 0xBB67AE85U;
    }
    return {u64(b) << 32 | a, u64(d) << 32 | c};
}

// Uniform in (0, 1].
DEVICE double unit_interval(u64 bits) { return double(i64(bits >> 11) + 1) * 0x1p-53; }

// Uniform in 0..count-1, for a count below 2^16.
DEVICE i32 below(u64 bits, i32 count) { return i32((bits >> 16) * u64(count) >> 48); }

// The same, for any count.
DEVICE i32 below_many(u64 bits, i32 count) {
    return i32(((bits >> 32) * u32(count) + (u64(u32(bits)) * u32(count) >> 32)) >> 32);
}

DEVICE u64 mix(u64 word) {
    word *= 0x9E3779B97F4A7C15ULL;
    return (word ^ word >> 32) * 0xD6E8FEB86659FD93ULL;
}

// From 0 to 63, and symmetric. Ties broken in lattice order would bias every shot the same way.
DEVICE i32 tie_break(i32 check, i32 other) {
    return i32(mix(u64(lesser(check, other)) << 32 | u32(greater(check, other))) >> 58);
}

}  // namespace hdrg
