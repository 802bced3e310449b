// Belief propagation updates kLanes checks together: as one vector on the CPU, and as neighbouring
// threads on the GPU. Each lane does the same arithmetic either way.
#pragma once
#include "core/shot.h"

namespace hdrg {

#ifdef HDRG_BLOCK_TEAM
constexpr i32 kWidth = 1;
using Floats = float;
template <class Lane> DEVICE Floats gather(Lane lane) { return lane(0); }
#else
#ifdef __AVX2__
constexpr i32 kWidth = 8;
#else
constexpr i32 kWidth = 4;
#endif
using Floats = float __attribute__((vector_size(4 * kWidth)));
template <class Lane> DEVICE Floats gather(Lane lane) {
#ifdef __AVX2__
    return Floats{lane(0), lane(1), lane(2), lane(3), lane(4), lane(5), lane(6), lane(7)};
#else
    return Floats{lane(0), lane(1), lane(2), lane(3)};
#endif
}
#endif

// With all of it inlined and unrolled, NVRTC takes minutes for sm_100 and later.
#ifdef __CUDACC__
#define CALLED_ON_GPU SHARED_CODE
#define UNROLL_ON_CPU _Pragma("unroll 1")
#else
#define CALLED_ON_GPU DEVICE
#define UNROLL_ON_CPU UNROLL
#endif

DEVICE Floats splat(float value) { return Floats{} + value; }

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

// Messages lie by port, then by float, then by lane. `place` is kLanes * port + lane.
DEVICE i64 message_offset(i32 place, i32 floats) {
    return i64(place & -kLanes) * floats + (place & (kLanes - 1));
}

}  // namespace hdrg
