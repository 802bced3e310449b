// Sum-product over Z_dim, one colour of checks after another.
//
// A port is one end of a fault, and its variable is what the fault adds to that check. The message
// stored at a port is the check's opinion, already negated for the fault's other end. One last
// port holds the flat message, which is what the boundary says.
#pragma once
#include "belief/spikes.h"
#include "core/logarithm.h"

namespace hdrg {

constexpr i32 kDoubtUnit = 256;  // of log2(best / second best)

// On a lattice, messages circle round short loops and swing. Averaging the last sweeps evens that.
struct Schedule {
    i32 sweeps, averaged;
};

template <class Algebra> class Propagation {
  public:
    DEVICE Propagation(const Job& job, const Space& space)
        : spec_(job.belief), space_(space), algebra_(i32(job.code.dim)),
          faults_(i32(job.code.faults)) {}

    // Fills `guess` with each fault's likeliest value, and `doubt` with the cost of changing it.
    DEVICE void run(Schedule schedule, float* posteriors) const {
        const i32 fault_units = (faults_ + kWidth - 1) / kWidth;
        Message flat, none{};
        for (i32 i = 0; i < algebra_.floats(); ++i) flat.at[i] = splat(algebra_.uniform(i));
        team::each(i32(spec_.ports + 1) * kUnits,
                   [&](i32 i) INLINE { put(space_.messages, i * kWidth, flat); });
        team::each(fault_units, [&](i32 i) INLINE { put(space_.beliefs, i * kWidth, none); });
        for (i32 left = schedule.sweeps; left > 0; --left) {
            for (i32 colour = 0; colour < spec_.colours; ++colour) {
                team::each(spec_.colour_start[colour] * kUnits,
                           spec_.colour_start[colour + 1] * kUnits,
                           [&](i32 i) INLINE { update_checks(i * kWidth); });
            }
            if (left > schedule.averaged) continue;
            team::each(fault_units, [&](i32 i) INLINE { update_beliefs(i * kWidth); });
        }
        team::each(faults_, [&](i32 fault) INLINE { decide(fault, posteriors); });
    }

  private:
    using Message = typename Algebra::Message;
    static constexpr i32 kUnits = kLanes / kWidth;
    static constexpr i32 kKeptInputs = 6;  // beyond these, a check fetches its inputs twice

    DEVICE void put(float* array, i32 place, const Message& message) const {
        float* to = array + message_offset(place, algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) store(to + i64(i) * kLanes, message.at[i]);
    }

    DEVICE void get(const float* array, i32 place, Message& message) const {
        const float* from = array + message_offset(place, algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) message.at[i] = load(from + i64(i) * kLanes);
    }

    CALLED_ON_GPU void fetch(const i32* places, Message& message) const {
        const float* from[kWidth];
        for (i32 lane = 0; lane < kWidth; ++lane)
            from[lane] = space_.messages + message_offset(places[lane], algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) {
            message.at[i] = gather([&](i32 lane) INLINE { return from[lane][i64(i) * kLanes]; });
        }
    }

    DEVICE void input(i32 place, Message& message) const {
        fetch(spec_.port_sources + place, message);
        algebra_.apply_prior(message, load(space_.port_odds + place));
    }

    // Each port gets the sum of all the others, minus the charge: the sum of those before it on
    // the way up, and of those after it on the way down. A check has at least two ports.
    CALLED_ON_GPU void update_checks(i32 seat) const {
        const i32 group = seat / kLanes, lane = seat % kLanes;
        const i32 first = spec_.group_start[group], degree = spec_.group_start[group + 1] - first;
        const auto place = [&](i32 port) INLINE { return (first + port) * kLanes + lane; };
        const Floats charge = gather(
            [&](i32 i) INLINE { return float(space_.syndrome[spec_.group_checks[seat + i]]); });
        Message inputs[kKeptInputs + 1], sums[2], before, out;
        i32 side = 0;
        for (i32 port = 0; port < degree - 1; ++port) {
            Message& own = inputs[lesser(port, kKeptInputs)];
            input(place(port), own);
            if (port == 0) {
                algebra_.subtract(own, charge, sums[side]);
            } else {
                algebra_.convolve(sums[side], own, sums[1 - side]);
                side = 1 - side;
            }
            put(space_.messages, place(port + 1), sums[side]);
        }
        input(place(degree - 1), sums[side]);
        for (i32 port = degree - 2; port > 0; --port) {
            get(space_.messages, place(port), before);
            algebra_.convolve(before, sums[side], out);
            put(space_.messages, place(port), out);
            Message& own = inputs[lesser(port, kKeptInputs)];
            if (port >= kKeptInputs) input(place(port), own);
            algebra_.convolve(own, sums[side], sums[1 - side]);
            side = 1 - side;
        }
        algebra_.subtract(sums[side], charge, out);
        put(space_.messages, place(0), out);
    }

    CALLED_ON_GPU void update_beliefs(i32 fault) const {
        const i32* tails = spec_.fault_ports + 2 * i64(fault & -kLanes) + fault % kLanes;
        Message from_head, from_tail, belief;
        fetch(tails, from_tail);
        fetch(tails + kLanes, from_head);
        algebra_.apply_prior(from_head, load(space_.odds + fault));
        get(space_.beliefs, fault, belief);
        algebra_.add_posterior(from_head, from_tail, belief);
        put(space_.beliefs, fault, belief);
    }

    DEVICE void decide(i32 fault, float* posteriors) const {
        const float* belief = space_.beliefs + message_offset(fault, algebra_.floats());
        const Decision decision = algebra_.decide(belief);
        space_.guess[fault] = decision.value;
        // The bits of a float are its logarithm to base 2, to within 0.09.
        const float ratio = (decision.best + 1e-17F) / (decision.second + 1e-17F);
        space_.doubt[fault] = i32((bits_of(ratio) - bits_of(1.0)) / ((1ULL << 52) / kDoubtUnit));
        if (posteriors == nullptr) return;
        for (i64 i = 0; i < algebra_.floats(); ++i)
            posteriors[i64(fault) * algebra_.floats() + i] = belief[i * kLanes];
    }

    const BeliefSpec& spec_;
    const Space& space_;
    Algebra algebra_;
    i32 faults_;
};

// More spikes raise the threshold at large dim, and cost about as their square.
constexpr i32 kSpikes = 8, kGlanceSpikes = 3;

DEVICE i64 message_floats(i64 dim) {
    return dim <= kLargestDenseDim ? dim : SpikeAlgebra<kSpikes>::floats();
}

// A glance is a short, cheap run. Well below the threshold, it often explains the whole syndrome.
STEP void propagate(const Job& job, const Space& space, bool glance, float* posteriors) {
    const Schedule schedule = glance ? Schedule{4, 2} : Schedule{12, 8};
    if (job.code.dim == 3) {
        Propagation<DenseAlgebra<3>>(job, space).run(schedule, posteriors);
    } else if (job.code.dim <= kLargestDenseDim) {
        Propagation<DenseAlgebra<0>>(job, space).run(schedule, posteriors);
    } else if (glance) {
        Propagation<SpikeAlgebra<kGlanceSpikes>>(job, space).run(schedule, posteriors);
    } else {
        Propagation<SpikeAlgebra<kSpikes>>(job, space).run(schedule, posteriors);
    }
}

}  // namespace hdrg
