// Just enough of CUDA to run our kernels on CPU threads: one real thread for each of a block's.
// The atomics are relaxed, as the GPU's are, and a shuffle or a vote orders no memory. So
// ThreadSanitizer sees a missing barrier, in a block or in a warp.
#pragma once
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <thread>
#include <vector>

#ifndef HDRG_WARP
#define HDRG_WARP 32
#endif

#define __global__
#define __shared__ static  // blocks take turns
#define __grid_constant__
#define __launch_bounds__(...)

struct Index {
    unsigned x;
};
inline thread_local Index threadIdx;
inline Index blockIdx, blockDim;
inline unsigned char* dynamic_shared;

namespace emulator {

constexpr unsigned kWarp = HDRG_WARP, kMostThreads = 1024;
constexpr auto kRelaxed = std::memory_order_relaxed;

inline pthread_barrier_t barriers[2];
inline thread_local unsigned waits;

// Two barriers take turns. With one, ThreadSanitizer would order a thread that leaves it late after
// one that has already come round to it again, and miss their race.
inline void wait_for_all() {
    if (blockDim.x > 1) pthread_barrier_wait(&barriers[waits++ % 2]);
}

// From one lane to another. A lane is at most one call ahead of a partner, so two places will do.
struct Mail {
    std::atomic<unsigned> call;
    std::atomic<unsigned long long> value;
};
inline Mail mail[kMostThreads][kWarp][2];
inline thread_local unsigned calls[kWarp];  // that this lane has made with each other one

inline unsigned lane() { return threadIdx.x % kWarp; }

// Each member hands a value to all members. A GPU's result is undefined, or it hangs, where a lane
// is not in its own mask or names one that does not exist.
template <class Receive>
void exchange(unsigned members, unsigned long long value, bool orders, Receive receive) {
    if ((members >> lane() & 1) == 0 || members > ~0U >> (32 - kWarp)) {
        std::fprintf(stderr, "lane %u made a warp call with the mask %x\n", lane(), members);
        std::abort();
    }
    const unsigned first = threadIdx.x - lane();
    for (unsigned to = 0; to < kWarp; ++to) {
        if ((members >> to & 1) == 0) continue;
        Mail& box = mail[first + to][lane()][++calls[to] % 2];
        box.value.store(value, kRelaxed);
#ifndef __SANITIZE_THREAD__  // which runs its atomics in order, and must not see this
        std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
        orders ? box.call.store(calls[to], std::memory_order_release)
               : box.call.store(calls[to], kRelaxed);
    }
    for (unsigned from = 0; from < kWarp; ++from) {
        if ((members >> from & 1) == 0) continue;
        const Mail& box = mail[threadIdx.x][from][calls[from] % 2];
        while ((orders ? box.call.load(std::memory_order_acquire) : box.call.load(kRelaxed)) !=
               calls[from]) {
            std::this_thread::yield();
        }
#ifndef __SANITIZE_THREAD__
        std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
        receive(from, box.value.load(kRelaxed));
    }
}

template <class T> T shuffle(unsigned members, T value, unsigned source) {
    if ((members >> source & 1) == 0) {
        std::fprintf(stderr, "lane %u shuffled from %u, which is no member\n", lane(), source);
        std::abort();
    }
    exchange(members, static_cast<unsigned long long>(value), false,
             [&](unsigned from, unsigned long long sent) {
                 if (from == source) value = static_cast<T>(sent);
             });
    return value;
}

// Shared memory has just the size that was asked for, and each block finds garbage in it.
template <class Kernel>
void launch(Kernel kernel, unsigned grid, unsigned block, unsigned shared_bytes) {
    static std::mutex one_at_a_time;
    const std::lock_guard<std::mutex> lock(one_at_a_time);
    std::vector<unsigned char> shared(shared_bytes);
    dynamic_shared = shared.data();
    blockDim.x = block;
    for (unsigned rank = 0; rank < block; ++rank) {
        for (auto& boxes : mail[rank]) boxes[0].call = boxes[1].call = 0;
    }
    for (pthread_barrier_t& barrier : barriers) pthread_barrier_init(&barrier, nullptr, block);
    std::vector<std::thread> threads;
    threads.reserve(block);
    for (unsigned rank = 0; rank < block; ++rank) {
        threads.emplace_back([&, rank] {
            threadIdx.x = rank;
            for (unsigned index = 0; index < grid; ++index) {
                if (rank == 0) blockIdx.x = index, std::fill(shared.begin(), shared.end(), 0xA5);
                wait_for_all();
                kernel();
                wait_for_all();
            }
        });
    }
    for (std::thread& thread : threads) thread.join();
    for (pthread_barrier_t& barrier : barriers) pthread_barrier_destroy(&barrier);
}

}  // namespace emulator

inline void __syncthreads() { emulator::wait_for_all(); }

inline int __syncthreads_or(int mine) {
    static std::atomic<int> votes[2];
    static thread_local unsigned polls;
    std::atomic<int>& yes = votes[polls++ % 2];
    if (mine != 0) yes.fetch_add(1, emulator::kRelaxed);
    emulator::wait_for_all();
    const int result = yes.load(emulator::kRelaxed);
    emulator::wait_for_all();
    if (mine != 0) yes.fetch_sub(1, emulator::kRelaxed);
    return result;
}

inline void __syncwarp(unsigned members) {
    emulator::exchange(members, 0, true, [](unsigned, unsigned long long) {});
}

inline unsigned __ballot_sync(unsigned members, int mine) {
    unsigned votes = 0;
    emulator::exchange(members, mine != 0, false,
                       [&](unsigned from, unsigned long long vote) { votes |= vote << from; });
    return votes;
}

template <class T> T __shfl_sync(unsigned members, T value, int source, int width) {
    return emulator::shuffle(members, value, (emulator::lane() & -width) + source % width);
}
template <class T> T __shfl_up_sync(unsigned members, T value, unsigned stride, int width) {
    const unsigned lane = emulator::lane();
    return emulator::shuffle(members, value, lane % width >= stride ? lane - stride : lane);
}
template <class T> T __shfl_xor_sync(unsigned members, T value, int stride) {
    return emulator::shuffle(members, value, emulator::lane() ^ stride);
}

template <class T> T atomicCAS(T* cell, T expected, T value) {
    __atomic_compare_exchange_n(cell, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    return expected;
}
template <class T> T atomicAdd(T* cell, T value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
}
template <class T> T atomicOr(T* cell, T value) {
    return __atomic_fetch_or(cell, value, __ATOMIC_RELAXED);
}
template <class T> T atomicXor(T* cell, T value) {
    return __atomic_fetch_xor(cell, value, __ATOMIC_RELAXED);
}
template <class T> T atomicExch(T* cell, T value) {
    return __atomic_exchange_n(cell, value, __ATOMIC_RELAXED);
}

template <class T, class Next> void atomic_update(T* cell, Next next) {
    T seen = __atomic_load_n(cell, __ATOMIC_RELAXED);
    while (!__atomic_compare_exchange_n(cell, &seen, next(seen), false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED)) {
    }
}
template <class T> void atomicMin(T* cell, T value) {
    atomic_update(cell, [=](T seen) { return std::min(seen, value); });
}
template <class T> void atomicMax(T* cell, T value) {
    atomic_update(cell, [=](T seen) { return std::max(seen, value); });
}
