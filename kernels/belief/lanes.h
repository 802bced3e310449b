// Belief propagation updates kLanes checks together: as one vector on the CPU, and as neighbouring
// threads on the GPU. Each lane does the same arithmetic either way.
#pragma once
#include "core/shot.h"

namespace hdrg {

constexpr i32 kLanes = 8;

// A kernel that is compiled for one small dim keeps its messages in registers.
#ifdef HDRG_DIM
constexpr i32 kFixedDim = HDRG_DIM;
#else
constexpr i32 kFixedDim = 0;
#endif

#ifdef HDRG_BLOCK_TEAM
constexpr i32 kWidth = 1;
using Floats = float;
using Ints = i32;
DEVICE Ints bits_in(Floats values) { return i32(float_bits(values)); }
DEVICE Floats floats_with(Ints bits) { return float_of(u32(bits)); }
DEVICE Ints truncated(Floats values) { return i32(values); }
DEVICE Floats floats_from(Ints whole) { return float(whole); }
DEVICE i32 nonzero_lanes(Floats values) { return i32(values != 0); }  // a bit for each
template <class Lane> DEVICE Floats gather(Lane lane) { return lane(0); }
#else
constexpr i32 kWidth = kVectorBytes / 4;
using Floats = float __attribute__((vector_size(4 * kWidth)));
using Ints = i32 __attribute__((vector_size(4 * kWidth)));
DEVICE Ints bits_in(Floats values) { return reinterpret_cast<Ints>(values); }
DEVICE Floats floats_with(Ints bits) { return reinterpret_cast<Floats>(bits); }
DEVICE Ints truncated(Floats values) { return __builtin_convertvector(values, Ints); }
DEVICE Floats floats_from(Ints whole) { return __builtin_convertvector(whole, Floats); }
DEVICE i32 nonzero_lanes(Floats values) {
#ifdef __AVX2__
    return __builtin_ia32_movmskps256(floats_with(values != Floats{}));
#else
    i32 bits = 0;
    for (i32 lane = 0; lane < kWidth; ++lane) bits |= i32(values[lane] != 0) << lane;
    return bits;
#endif
}
template <class Lane> DEVICE Floats gather(Lane lane) {
#ifdef __AVX2__
    return Floats{lane(0), lane(1), lane(2), lane(3), lane(4), lane(5), lane(6), lane(7)};
#else
    return Floats{lane(0), lane(1), lane(2), lane(3)};
#endif
}
#endif

// With every algebra inlined and unrolled, NVRTC takes minutes for sm_100 and later.
#if defined(__CUDACC__) && !defined(HDRG_DIM)
#define CALLED_ON_GPU SHARED_CODE
#define UNROLL_ON_CPU _Pragma("unroll 1")
#else
#define CALLED_ON_GPU DEVICE
#define UNROLL_ON_CPU UNROLL
#endif

DEVICE Floats splat(float value) { return Floats{} + value; }

DEVICE Floats clamped(Floats x, float low, float high) {
#if defined(__AVX2__) && !defined(HDRG_BLOCK_TEAM)
    return __builtin_ia32_minps256(splat(high), __builtin_ia32_maxps256(splat(low), x));
#else
    x = x < splat(low) ? splat(low) : x;
    return x > splat(high) ? splat(high) : x;
#endif
}

DEVICE Floats load(const float* from) {
#ifdef HDRG_BLOCK_TEAM
    return *from;
#else
    Floats values;
    __builtin_memcpy(&values, from, sizeof values);
    return values;
#endif
}

DEVICE void store(float* to, Floats values) {
#ifdef HDRG_BLOCK_TEAM
    *to = values;
#else
    __builtin_memcpy(to, &values, sizeof values);
#endif
}

// These two are for a CPU with eight lanes, and an array that has two floats for each place.
template <class Vector> DEVICE void store_pairs(float* array, i32 place, const Vector (&pair)[2]) {
    float* to = array + 2 * i64(place);
    const auto& [a, b] = pair;
    store(to, Vector{a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3]});
    store(to + kWidth, Vector{a[4], b[4], a[5], b[5], a[6], b[6], a[7], b[7]});
}

template <class Place, class Vector>
DEVICE void gather_pairs(const float* array, Place place_of, Vector (&pair)[2]);

#if defined(__AVX2__) && !defined(HDRG_BLOCK_TEAM)
template <class Place, class Vector>
DEVICE void gather_pairs(const float* array, Place place_of, Vector (&pair)[2]) {
    using Doubles = double __attribute__((vector_size(sizeof(Floats))));
    const auto at = [&](i32 lane) INLINE {
        double both = 0;
        __builtin_memcpy(&both, array + 2 * i64(place_of(lane)), sizeof both);
        return both;
    };
    const auto low = reinterpret_cast<Floats>(Doubles{at(0), at(1), at(4), at(5)});
    const auto high = reinterpret_cast<Floats>(Doubles{at(2), at(3), at(6), at(7)});
    pair[0] = __builtin_ia32_shufps256(low, high, 0x88);  // the even floats of both
    pair[1] = __builtin_ia32_shufps256(low, high, 0xDD);
}
#endif

// Messages lie by port, then by float, then by lane. `place` is kLanes * port + lane.
DEVICE i64 message_offset(i32 place, i32 floats) {
    return i64(place & -kLanes) * floats + (place & (kLanes - 1));
}

}  // namespace hdrg
