// Sum-product over Z_dim, one colour of checks after another.
//
// A port is one end of a fault, and its variable is what the fault adds to that check. The message
// stored at a port is the check's opinion, already negated for the fault's other end. One last
// port holds the flat message, which is what the boundary says.
#pragma once
#include "belief/odds.h"
#include "codes/table.h"

namespace hdrg {

// Of log2(best / second best). Growth by log(best / all others) fails more, at dim 3 to 7919.
constexpr i32 kDoubtUnit = 256;
constexpr i32 kForbidden = 32767;  // the doubt of a fault that cannot happen

// More spikes cost about as their square. At dim 7919, the threshold is about 31% with 4, 32.5%
// with 6 and 33% with 8, and higher still with 12.
constexpr i32 kSpikes = 8, kGlanceSpikes = 3;

DEVICE i64 message_floats(i64 dim) {
    return dim <= kLargestDenseDim ? dim : SpikeAlgebra<kSpikes>::floats();
}

// What propagation starts from, and what it comes to.
struct Decisions {
    Array<Charge> syndrome;
    Array<Charge> guess;  // by fault: its likeliest value
    Array<i16> doubt;     // and the cost of changing that

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(syndrome, sizes.checks + 1);
        take(guess, sizes.faults);
        take(doubt, sizes.faults);
    }
};

struct Messages {
    Array<float> messages, beliefs;
    // Where a run's odds are not the decoder's own. With partners or kin, `given_odds` follow the
    // messages.
    Array<float> run_odds, given_odds, run_port_odds;
    Array<float> erred;  // by fault: the chance, by its checks and its run's odds

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(messages, message_floats(sizes.dim) * (sizes.places + kLanes));
        take(beliefs, message_floats(sizes.dim) * (sizes.faults + kLanes));
        take(run_odds, sizes.faults + kLanes);
        take(given_odds, sizes.faults + kLanes);
        take(run_port_odds, sizes.places);
        take(erred, sizes.faults + kLanes);
    }
};

template <class Algebra> class Propagation {
  public:
    template <class Shot>
    DEVICE Propagation(const Shot& shot, bool own_odds)
        : spec_(shot.arguments), syndrome_(shot.space.syndrome), guess_(shot.space.guess),
          doubt_(shot.space.doubt), messages_(shot.space.messages), beliefs_(shot.space.beliefs),
          odds_(own_odds ? &shot.space.given_odds[0] : spec_.odds),
          port_odds_(own_odds ? &shot.space.run_port_odds[0] : spec_.port_odds), algebra_(shot.dim),
          faults_(i32(shot.job.code.faults)) {}

    DEVICE void start() const {
        Message flat, none{};
        for (i32 i = 0; i < algebra_.floats(); ++i) flat.at[i] = splat(algebra_.uniform(i));
        team::each(i32(spec_.ports + 1) * kUnits,
                   [&](i32 i) INLINE { put(messages_, i * kWidth, flat); });
        team::each(fault_units(), [&](i32 i) INLINE { put(beliefs_, i * kWidth, none); });
    }

    DEVICE void sweep(bool averaged) const {
        for (i32 colour = 0; colour < spec_.colours; ++colour) {
            team::each(spec_.colour_start[colour] * kUnits, spec_.colour_start[colour + 1] * kUnits,
                       [&](i32 i) INLINE { update_checks(i * kWidth); });
        }
        if (averaged) team::each(fault_units(), [&](i32 i) INLINE { update_beliefs(i * kWidth); });
    }

    // Tells each fault what its partner's checks say.
    DEVICE void correlate(const i32* partners, const float* alone, float* given, i32 dim) const {
        team::each(fault_units(), [&](i32 i) INLINE {
            float zero[kWidth];
            store(zero, chance_of_zero(i * kWidth));
            for (i32 lane = 0; lane < lesser(kWidth, faults_ - i * kWidth); ++lane) {
                const i32 fault = i * kWidth + lane, partner = partners[fault];
                if (partner != fault) given[partner] = odds_given(alone[partner], zero[lane], dim);
            }
        });
    }

    // Tells each fault what the checks of its kin say. One that is erased stays as it is.
    DEVICE void hear_kin(const float* alone, float* erred, float* given) const {
        team::each(fault_units(), [&](i32 i) INLINE {
            const i64 first = i64(i) * kWidth;
            const Floats zero = chance_of_zero(i * kWidth);
            const Floats other = (zero < 1 ? 1.0F - zero : splat(0)) * load(alone + first);
            const Floats chance = other / (zero + other + 1e-30F);
            store(erred + first, chance < 1e-12F ? splat(0) : chance);
        });
        const KinSpec& kin = spec_.kin;
        team::each(fault_units(), [&](i32 i) INLINE {
            const i32 first = i * kWidth, group = first / kLanes;
            Floats factor = load(kin.lone_shares + first);
            for (i32 row = kin.kin_start[group]; row < kin.kin_start[group + 1]; ++row) {
                const i64 place = i64(row) * kLanes + first % kLanes;
                factor += load(kin.kin_weights + place) * gather([&](i32 lane) INLINE {
                              return erred[kin.kin_faults[place + lane]];
                          });
            }
            const Floats own = load(alone + first), scaled = own * factor;
            store(given + first, own >= 1 ? own : scaled > 1 ? splat(1) : scaled);
        });
    }

    DEVICE void finish(float* posteriors) const {
        team::each(faults_, [&](i32 fault) INLINE { decide(fault, posteriors); });
    }

  private:
    using Message = typename Algebra::Message;
    static constexpr i32 kUnits = kLanes / kWidth;
    static constexpr i32 kKeptInputs = 6;  // beyond these, a check fetches its inputs twice

    DEVICE i32 fault_units() const { return (faults_ + kWidth - 1) / kWidth; }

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
            from[lane] = messages_ + message_offset(places[lane], algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) {
            message.at[i] = gather([&](i32 lane) INLINE { return from[lane][i64(i) * kLanes]; });
        }
    }

    DEVICE void input(i32 place, Message& message) const {
        fetch(spec_.port_sources + place, message);
        algebra_.apply_prior(message, load(port_odds_ + place));
    }

    // Each port gets the sum of all the others, minus the charge: the sum of those before it on
    // the way up, and of those after it on the way down. A check has at least two ports.
    CALLED_ON_GPU void update_checks(i32 seat) const {
        const i32 group = seat / kLanes, lane = seat % kLanes;
        const i32 first = spec_.group_start[group], degree = spec_.group_start[group + 1] - first;
        const auto place = [&](i32 port) INLINE { return (first + port) * kLanes + lane; };
        const Floats charge =
            gather([&](i32 i) INLINE { return float(syndrome_[spec_.group_checks[seat + i]]); });
        if constexpr (Algebra::kSmall) {
            if (degree == 4) return update_in_registers<4>(place(0), charge);
            if (degree == 6) return update_in_registers<6>(place(0), charge);
        }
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
            put(messages_, place(port + 1), sums[side]);
        }
        input(place(degree - 1), sums[side]);
        for (i32 port = degree - 2; port > 0; --port) {
            get(messages_, place(port), before);
            algebra_.convolve(before, sums[side], out);
            put(messages_, place(port), out);
            Message& own = inputs[lesser(port, kKeptInputs)];
            if (port >= kKeptInputs) input(place(port), own);
            algebra_.convolve(own, sums[side], sums[1 - side]);
            side = 1 - side;
        }
        algebra_.subtract(sums[side], charge, out);
        put(messages_, place(0), out);
    }

    // The same sums, for the degrees that the lattices have. It asks for all its inputs at once.
    template <i32 kDegree> DEVICE void update_in_registers(i32 first, Floats charge) const {
        Message inputs[kDegree], before[kDegree], out;
        UNROLL for (i32 port = 0; port < kDegree; ++port)
            input(first + port * kLanes, inputs[port]);
        algebra_.subtract(inputs[0], charge, before[1]);
        UNROLL for (i32 port = 1; port < kDegree - 1; ++port) {
            algebra_.convolve(before[port], inputs[port], before[port + 1]);
        }
        put(messages_, first + (kDegree - 1) * kLanes, before[kDegree - 1]);
        Message after = inputs[kDegree - 1];
        UNROLL for (i32 port = kDegree - 2; port > 0; --port) {
            algebra_.convolve(before[port], after, out);
            put(messages_, first + port * kLanes, out);
            algebra_.convolve(inputs[port], after, out);
            after = out;
        }
        algebra_.subtract(after, charge, out);
        put(messages_, first, out);
    }

    DEVICE void fetch_ends(i32 fault, Message& from_tail, Message& from_head) const {
        const i32* tails = spec_.fault_ports + 2 * i64(fault & -kLanes) + fault % kLanes;
        fetch(tails, from_tail);
        fetch(tails + kLanes, from_head);
    }

    CALLED_ON_GPU Floats chance_of_zero(i32 fault) const {
        Message from_head, from_tail;
        fetch_ends(fault, from_tail, from_head);
        return algebra_.chance_of_zero(from_head, from_tail);
    }

    CALLED_ON_GPU void update_beliefs(i32 fault) const {
        Message from_head, from_tail, belief;
        fetch_ends(fault, from_tail, from_head);
        algebra_.apply_prior(from_head, load(odds_ + fault));
        get(beliefs_, fault, belief);
        algebra_.add_posterior(from_head, from_tail, belief);
        put(beliefs_, fault, belief);
    }

    DEVICE void decide(i32 fault, float* posteriors) const {
        const float* belief = beliefs_ + message_offset(fault, algebra_.floats());
        const Decision decision = algebra_.decide(belief);
        guess_[fault] = Charge(decision.value);
        // The bits of a float are its logarithm to base 2, to within 0.09.
        const float ratio = (decision.best + 1e-17F) / (decision.second + 1e-17F);
        doubt_[fault] = i16((bits_of(ratio) - bits_of(1.0)) / ((1ULL << 52) / kDoubtUnit));
        if (odds_[fault] == 0) guess_[fault] = 0, doubt_[fault] = kForbidden;
        if (posteriors == nullptr) return;
        for (i64 i = 0; i < algebra_.floats(); ++i)
            posteriors[i64(fault) * algebra_.floats() + i] = belief[i * kLanes];
    }

    const BeliefArguments& spec_;
    Charge *syndrome_, *guess_;
    i16* doubt_;
    float *messages_, *beliefs_;
    const float *odds_, *port_odds_;
    Algebra algebra_;
    i32 faults_;
};

template <class Shot> STEP void copy_odds_to_ports(const Shot& shot) {
    const BeliefArguments& spec = shot.arguments;
    const float* odds = shot.space.given_odds;
    float* port_odds = shot.space.run_port_odds;
    const i32 none = i32(shot.job.code.faults);
    team::each(i32(spec.ports) * kLanes, [&](i32 place) INLINE {
        const i32 fault = spec.port_faults[place];
        port_odds[place] = odds[fault < 0 ? none : fault];
    });
}

// The later runs of an ensemble tilt them.
template <class Shot> STEP void set_run_odds(const Shot& shot, i32 run) {
    const float largest_tilt = run > 0 ? 0.25F : 0;  // scales odds by up to 5/3 either way
    const float* odds = odds_of(shot);
    team::each(i32(shot.job.code.faults) + kLanes, [&](i32 fault) INLINE {
        const float tilt =
            largest_tilt * (float(mix(u64(run) << 32 | u32(fault)) >> 48) / 32768 - 1);
        shot.space.run_odds[fault] = shot.space.given_odds[fault] =
            lesser(greater(1.0F, odds[fault]), odds[fault] * (1 + tilt) / (1 - tilt));
    });
    copy_odds_to_ports(shot);
}

// Only a circuit has them, and its graph is a table. So a lattice's kernels leave them out.
template <class Shot, class Graph> DEVICE bool has_kin(const Shot&, const Graph&) { return false; }

template <class Shot> DEVICE bool has_kin(const Shot& shot, const Table&) {
    return shot.arguments.kin.kin_start != nullptr;
}

template <class Shot> DEVICE bool is_correlated(const Shot& shot) {
    return shot.job.code.partners != nullptr || has_kin(shot, shot.graph);
}

// On a lattice, messages circle round short loops and swing. Averaging the last sweeps evens that.
// A glance is a short, cheap run. Well below the threshold, it often explains the whole syndrome.
template <class Algebra, class Shot>
STEP bool propagate_by(Shot& shot, bool glance, bool own_odds) {
    const i32* partners = shot.job.code.partners;
    // 24 or 48 sweeps fail no less often at L = 48, at dim 3, 11 or 7919, and hardly with partners.
    const i32 sweeps = glance ? 4 : 12, averaged = glance ? 2 : 8;
    const i32 floats = i32(message_floats(shot.dim));
    const Propagation<Algebra> propagation(shot, own_odds);
    for (; shot.sweeps < sweeps; ++shot.sweeps) {
        if (shot.exhausted()) return false;
        if (shot.sweeps == 0) propagation.start();
        if (shot.sweeps > 0 && is_correlated(shot)) {
            const Messages& space = shot.space;
            if (has_kin(shot, shot.graph)) {
                propagation.hear_kin(space.run_odds, space.erred, space.given_odds);
            } else {
                propagation.correlate(partners, space.run_odds, space.given_odds, shot.dim);
            }
            copy_odds_to_ports(shot);
        }
        propagation.sweep(shot.sweeps >= sweeps - averaged);
        shot.spend(1 + floats * floats / 8);
    }
    shot.sweeps = 0;
    propagation.finish(shot.row(shot.arguments.posteriors, shot.job.code.faults * floats));
    return true;
}

// Fills the decisions. Returns false if the launch must end first, and goes on at the next call.
template <class Shot> DEVICE bool propagate(Shot& shot, bool glance, i32 run) {
    const bool own_odds = run > 0 || has_own_odds(shot.arguments.by_shot) || is_correlated(shot);
    if (own_odds && shot.sweeps == 0) set_run_odds(shot, run);
    if constexpr (kFixedDim != 0) {
        return propagate_by<DenseAlgebra<kFixedDim>>(shot, glance, own_odds);
    } else {
        if constexpr (team::kSolo) {
            if (shot.dim == 2) return propagate_by<DenseAlgebra<2>>(shot, glance, own_odds);
            if (shot.dim == 3) return propagate_by<DenseAlgebra<3>>(shot, glance, own_odds);
        }
        if (shot.dim <= kLargestDenseDim)
            return propagate_by<DenseAlgebra<0>>(shot, glance, own_odds);
        if (glance) return propagate_by<SpikeAlgebra<kGlanceSpikes>>(shot, glance, own_odds);
        return propagate_by<SpikeAlgebra<kSpikes>>(shot, glance, own_odds);
    }
}

}  // namespace hdrg
