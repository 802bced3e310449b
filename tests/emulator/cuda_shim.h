// Just enough of CUDA to run our kernels on CPU threads: one real thread for each of a block's.
// The atomics are relaxed, as the GPU's are, so that ThreadSanitizer sees a missing barrier.
#pragma once
#include <pthread.h>

#include <algorithm>
#include <mutex>
#include <thread>
#include <vector>

#define __global__
#define __shared__ static  // blocks take turns
#define __grid_constant__
#define __launch_bounds__(...)
#define UNCOUNTED __attribute__((no_sanitize_coverage))

struct Index {
    unsigned x;
};
inline thread_local Index threadIdx;
inline Index blockIdx, blockDim;

namespace emulator {

// Work is counted in basic blocks, in the build that is instrumented for it.
struct Counters {
    long long barriers, work, critical, serial;
};
inline Counters counters;
inline long long work_of[1024];
inline thread_local long long own_work;
inline pthread_barrier_t barriers[2];
inline thread_local unsigned waits;

// Two barriers take turns. With one, ThreadSanitizer would order a thread that leaves it late after
// one that has already come round to it again, and miss their race.
UNCOUNTED inline void wait_for_all() { pthread_barrier_wait(&barriers[waits++ % 2]); }

// A step lasts as long as its busiest thread, which is alone once the second busiest is done.
UNCOUNTED inline void end_step() {
    long long most = 0, second = 0;
    for (unsigned i = 0; i < blockDim.x; ++i) {
        counters.work += work_of[i];
        if (work_of[i] > second) second = work_of[i] < most ? work_of[i] : most;
        if (work_of[i] > most) most = work_of[i];
    }
    counters.barriers += 1;
    counters.critical += most;
    counters.serial += most - second;
}

template <class Kernel, class Job>
void launch(Kernel kernel, const Job& job, unsigned grid, unsigned block) {
    static std::mutex one_at_a_time;
    const std::lock_guard<std::mutex> lock(one_at_a_time);
    blockDim.x = block;
    for (pthread_barrier_t& barrier : barriers) pthread_barrier_init(&barrier, nullptr, block);
    std::vector<std::thread> threads;
    for (unsigned rank = 0; rank < block; ++rank) {
        threads.emplace_back([=, &job] {
            threadIdx.x = rank;
            for (unsigned index = 0; index < grid; ++index) {
                if (rank == 0) blockIdx.x = index;
                wait_for_all();
                own_work = 0;
                kernel(job);
                wait_for_all();
            }
        });
    }
    for (std::thread& thread : threads) thread.join();
    for (pthread_barrier_t& barrier : barriers) pthread_barrier_destroy(&barrier);
}

}  // namespace emulator

UNCOUNTED inline void __syncthreads() {
#ifdef COUNT_WORK
    emulator::work_of[threadIdx.x] = emulator::own_work;
    emulator::own_work = 0;
    emulator::wait_for_all();
    if (threadIdx.x == 0) emulator::end_step();
#endif
    emulator::wait_for_all();
}

// ThreadSanitizer knows no fences. Ours stand only before a compare-and-swap, which releases here.
inline void __threadfence_block() {}

template <class T> T atomicCAS(T* cell, T expected, T value) {
    __atomic_compare_exchange_n(cell, &expected, value, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
    return expected;
}
template <class T> T atomicAdd(T* cell, T value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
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
