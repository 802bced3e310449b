// Words that every kernel uses. NVRTC has no standard headers, so these stand in for them.
#pragma once

#ifdef __CUDACC__
#define DEVICE __device__ __forceinline__
#define STEP __device__ __forceinline__
#define SHARED_CODE __device__ __noinline__
#define INLINE
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#elif defined(HDRG_BLOCK_TEAM) || defined(HDRG_QUICK_BUILD)  // seldom run, so quick to compile
#define DEVICE inline
#define STEP inline
#define SHARED_CODE inline
#define INLINE
#define UNROLL
#define ROLLED
#else
#define DEVICE inline __attribute__((always_inline))
// A whole pass over a shot. On the CPU it keeps its own registers, and its own line in a profile.
#define STEP inline __attribute__((noinline))
// Large, and called from several places.
#define SHARED_CODE inline __attribute__((noinline))
#define INLINE __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define ROLLED
#endif

namespace hdrg {

using u8 = unsigned char;
using i16 = short;
using u16 = unsigned short;
using i32 = int;
using u32 = unsigned;
using i64 = long long;
using u64 = unsigned long long;

constexpr i32 kNever = 1073741823;  // 2^30 - 1
constexpr i64 kInfinite = 1LL << 60;

template <class T> DEVICE T lesser(T a, T b) { return b < a ? b : a; }
template <class T> DEVICE T greater(T a, T b) { return a < b ? b : a; }
template <class T> DEVICE void swap(T& a, T& b) noexcept {
    const T kept = a;
    a = b;
    b = kept;
}

// `a` if `first`, else `b`, with no branch for the CPU to mispredict.
template <class T> DEVICE T choose(bool first, T a, T b) { return b ^ ((a ^ b) & -T(first)); }

// Both terms lie in 0..dim-1.
DEVICE i32 sum_mod(i32 a, i32 b, i32 dim) { return a + b - (dim & -i32(a + b >= dim)); }
DEVICE i32 negate_mod(i32 a, i32 dim) { return (dim - a) & -i32(a != 0); }

#ifdef __CUDACC__
DEVICE i32 count_ones(u64 word) { return __popcll(word); }
DEVICE i32 count_ones(u32 word) { return __popc(word); }
DEVICE i32 lowest_bit(u32 word) { return __ffs(i32(word)) - 1; }
DEVICE i32 bit_length(u64 word) { return 64 - __clzll(i64(word)); }
DEVICE i32 lowest_bit(u64 word) { return __ffsll(i64(word)) - 1; }
DEVICE u64 bits_of(double value) { return u64(__double_as_longlong(value)); }
DEVICE double double_of(u64 bits) { return __longlong_as_double(i64(bits)); }
DEVICE u32 float_bits(float value) { return __float_as_uint(value); }
DEVICE float float_of(u32 bits) { return __uint_as_float(bits); }
#else
DEVICE i32 count_ones(u64 word) { return __builtin_popcountll(word); }
DEVICE i32 bit_length(u64 word) { return word == 0 ? 0 : 64 - __builtin_clzll(word); }
DEVICE i32 lowest_bit(u64 word) { return __builtin_ctzll(word); }
DEVICE u64 bits_of(double value) {
    u64 bits = 0;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return bits;
}
DEVICE double double_of(u64 bits) {
    double value = 0;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}
DEVICE u32 float_bits(float value) {
    u32 bits = 0;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return bits;
}
DEVICE float float_of(u32 bits) {
    float value = 0;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}
#endif

DEVICE i32 power_of_two_within(i32 value) { return 1 << (bit_length(u64(value | 1)) - 1); }

}  // namespace hdrg
