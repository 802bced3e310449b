// How wide a shot's numbers are. A small shot on the GPU takes the compact form: it counts in 16
// bits, and keeps the arrays that its searches probe in shared memory.
#pragma once
#include "core/types.h"

namespace hdrg {

// The host takes the compact form for a code within these limits.
constexpr i32 kCompactChecks = 8192;
constexpr i32 kCompactFaults = 32767;

#ifdef HDRG_COMPACT
constexpr bool kCompact = true;
using Index = i16;  // of a check, a cluster, or an item of a list
using Edge = u16;
constexpr i32 kMostChecks = kCompactChecks, kLongestList = 32766;
#else
constexpr bool kCompact = false;
using Index = i32;
using Edge = i32;
constexpr i32 kMostChecks = 1 << 26, kLongestList = kNever;
#endif

#ifdef HDRG_BLOCK_TEAM
using Charge = i16;
using Word = u32;  // of a bitmap
#else
using Charge = i32;
using Word = u64;
#ifdef __AVX2__
constexpr i32 kVectorBytes = 32;
#else
constexpr i32 kVectorBytes = 16;
#endif
#endif
constexpr i32 kWordBits = 8 * sizeof(Word);
DEVICE Word bit_of(i32 check) { return Word(1) << u32(check) % kWordBits; }

using Weight = i64;
constexpr Weight kUnit = 1000000;  // the weight of one step

}  // namespace hdrg
