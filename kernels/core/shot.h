// A shot: the job, the graph, a program's scratch, and how far the program has come. The scratch
// lives in a slot of global memory, so that the shot can pause, and go on in the next launch.
#pragma once
#include "core/scratch.h"

namespace hdrg {

// What the host works out once for a kernel and a capacity factor, by `make_plan`, and hands to
// each launch.
template <class Graph> struct Plan {
    Layout layout;
    Graph graph;
};

// A bool would leave padding, which takes registers too.
using Flag = i32;

// A pause that no launch ends, until the user's simulator has answered.
constexpr Flag kAsking = 2;

// Each thread holds its own copy, and all copies agree. A program adds to it.
struct Progress {
    i32 index;  // in the batch
    i32 anyons, active;
    Flag paused;
};

template <class Program, class Graph> struct Shot : Program::State {
    using State = typename Program::State;
    using Arguments = typename Program::Arguments;
    using Scratch = typename Program::Scratch;

    const Job<Arguments>& job;
    const Arguments& arguments;
    const Graph graph;
    const i32 dim, checks;
    Scratch space;
    bool overflow = false;  // of a list, after which the shot is given up

    DEVICE Shot(const Job<Arguments>& job, const Plan<Graph>& plan, u8* slot, const State& state)
        : State(state), job(job), arguments(job.own), graph(plan.graph), dim(i32(job.code.dim)),
          checks(i32(job.code.checks)) {
        bind(space, plan.layout, slot, [](const auto&, i32, i32) INLINE {});
    }

    // A part of another shot, in that one's scratch.
    DEVICE Shot(const Job<Arguments>& job, const Graph& graph, const Scratch& space)
        : State{}, job(job), arguments(job.own), graph(graph), dim(i32(job.code.dim)),
          checks(i32(job.code.checks)), space(space) {}

    // This shot's row of a batch array, or null if the array was not given.
    template <class T> DEVICE T* row(T* array, i64 width) const {
        return array == nullptr ? nullptr : array + this->index * width;
    }

    template <class T> DEVICE i32 size(Pile<T>& pile) { return pile.size(overflow); }

    // Counts towards the end of a launch. `effort` is 1 for an iteration of mwm. On the CPU a
    // launch has no limit.
    DEVICE void spend(i32 effort) {
        if constexpr (team::kSolo) return;
        spent_ += effort;
    }

    DEVICE bool exhausted() const { return !team::kSolo && spent_ >= job.workspace.budget; }

  private:
    i32 spent_ = 0;
};

}  // namespace hdrg
