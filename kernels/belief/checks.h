// Sum-product over Z_dim, one colour of checks after another.
//
// A port is one end of a fault, and its variable is what the fault adds to that check. The message
// stored at a port is the check's opinion, already negated for the fault's other end. One last
// port holds the flat message, which is what the boundary says.
#pragma once
#include "belief/odds.h"

namespace hdrg {

struct Messages {
    Array<float> messages, beliefs;
    Array<float> port_odds;  // where a shot's odds are not the decoder's own, or have biases

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(messages, sizes.floats * (sizes.places + kLanes));
        take(beliefs, sizes.floats * (sizes.faults + kLanes));
        take(port_odds, sizes.places * greater<i64>(sizes.biases, 1));
    }
};

template <class Algebra> class ByChecks {
  public:
    template <class Shot>
    DEVICE ByChecks(const Shot& shot, const Algebra& algebra, const float* odds)
        : spec_(shot.arguments), syndrome_(shot.space.syndrome), messages_(shot.space.messages),
          beliefs_(shot.space.beliefs), own_port_odds_(shot.space.port_odds), odds_(odds),
          biases_(biases_of(shot)),
          port_odds_(odds == spec_.odds && biases_ == nullptr ? spec_.port_odds : own_port_odds_),
          algebra_(algebra), faults_(i32(shot.job.code.faults)) {}

    DEVICE i32 effort() const { return 1 + algebra_.floats() * lesser(algebra_.floats(), 32) / 8; }

    DEVICE void start() const {
        Message flat;
        for (i32 i = 0; i < algebra_.floats(); ++i) flat.at[i] = splat(algebra_.uniform(i));
        team::each(i32(spec_.ports + 1) * kUnits, [&](i32 i) INLINE { send(i * kWidth, flat); });
    }

    DEVICE void iterate(bool fresh_odds) const {
        if (fresh_odds && has_biases()) {
            fill_biased_port_odds();
        } else if (fresh_odds && odds_ != spec_.odds) {
            team::each(i32(spec_.ports) * kUnits, [&](i32 i) INLINE {
                const i32* faults = spec_.port_faults + i64(i) * kWidth;
                store(own_port_odds_ + i64(i) * kWidth,
                      gather([&](i32 lane) INLINE { return odds_[faults[lane]]; }));
            });
        }
        for (i32 colour = 0; colour < spec_.colours; ++colour) {
            const i32 begin = spec_.colour_start[colour] * kUnits,
                      end = spec_.colour_start[colour + 1] * kUnits;
            const auto update = [&](i32 i) INLINE { update_checks(i * kWidth); };
            if (team::kSolo || colour % 2 == 0) {
                team::each(begin, end, update);
            } else {
                team::each_again(begin, end, update);
            }
        }
    }

    CALLED_ON_GPU Floats chance_of_zero(i32 fault) const {
        Message from_head, from_tail;
        fetch_ends(fault, from_tail, from_head);
        return algebra_.chance_of_zero(from_head, from_tail);
    }

    DEVICE void add_beliefs(bool first) const {
        team::each(fault_units(), [&](i32 i) INLINE { update_beliefs(i * kWidth, first); });
    }

  private:
    using Message = typename Algebra::Message;
    static constexpr i32 kUnits = kLanes / kWidth;
    // Beyond these, a check fetches its inputs twice.
    static constexpr i32 kKeptInputs = Algebra::kDense ? 6 : 3;
    // At dim 2, a CPU fetches a message in one load, if its two floats lie together.
    static constexpr bool kInPairs = kWidth == 8 && sizeof(Message) == 2 * sizeof(Floats);
    static constexpr i32 kCircuitDegree = 12;  // of a surface code's detectors

    DEVICE i32 fault_units() const { return (faults_ + kWidth - 1) / kWidth; }

    DEVICE bool has_biases() const {
        return Algebra::kDense && algebra_.floats() > 2 && biases_ != nullptr;
    }

    // Gives each port the odds of each value, laid out as biases. At its head, a fault adds
    // minus its value.
    CALLED_ON_GPU void fill_biased_port_odds() const {
        const i32 dim = algebra_.floats(), flat = i32(spec_.ports) * kLanes;
        team::each(flat / kWidth, [&](i32 i) INLINE {
            for (i32 v = 1; v < dim; ++v)
                store(own_port_odds_ + bias_offset(i * kWidth, v, dim), Floats{});
        });
        team::each(faults_, [&](i32 fault) INLINE {
            const i32* ends = spec_.fault_ports + message_offset(fault, 2);
            const i32 tail = ends[0], head = ends[kLanes];
            for (i32 v = 1; v < dim; ++v) {
                const float odds = biased(odds_[fault], biases_[bias_offset(fault, v, dim)]);
                if (tail != flat) own_port_odds_[bias_offset(tail, v, dim)] = odds;
                if (head != flat) own_port_odds_[bias_offset(head, dim - v, dim)] = odds;
            }
        });
    }

    DEVICE void put(float* array, i32 place, const Message& message) const {
        float* to = array + message_offset(place, algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) store(to + i64(i) * kLanes, message.at[i]);
    }

    DEVICE void get(const float* array, i32 place, Message& message) const {
        const float* from = array + message_offset(place, algebra_.floats());
        for (i32 i = 0; i < algebra_.floats(); ++i) message.at[i] = load(from + i64(i) * kLanes);
    }

    DEVICE void send(i32 place, const Message& message) const {
        if constexpr (kInPairs) {
            store_pairs(messages_, place, message.at);
        } else {
            put(messages_, place, message);
        }
    }

    DEVICE void read_back(i32 place, Message& message) const {
        if constexpr (kInPairs) {
            gather_pairs(messages_, [&](i32 lane) INLINE { return place + lane; }, message.at);
        } else {
            get(messages_, place, message);
        }
    }

    CALLED_ON_GPU void fetch(const i32* places, Message& message) const {
        if constexpr (kInPairs) {
            gather_pairs(messages_, [&](i32 lane) INLINE { return places[lane]; }, message.at);
        } else {
            const float* from[kWidth];
            for (i32 lane = 0; lane < kWidth; ++lane)
                from[lane] = messages_ + message_offset(places[lane], algebra_.floats());
            for (i32 i = 0; i < algebra_.floats(); ++i) {
                message.at[i] =
                    gather([&](i32 lane) INLINE { return from[lane][i64(i) * kLanes]; });
            }
        }
    }

    DEVICE void input(i32 place, Message& message) const {
        fetch(spec_.port_sources + place, message);
        if constexpr (Algebra::kDense) {
            if (has_biases()) {
                return algebra_.apply_prior_by_value(message, [&](i32 value) INLINE {
                    return load(port_odds_ + bias_offset(place, value, algebra_.floats()));
                });
            }
        }
        algebra_.apply_prior(message, load(port_odds_ + place));
    }

    DEVICE void apply_prior_of_fault(i32 fault, Message& message) const {
        const Floats odds = load(odds_ + fault);
        if constexpr (Algebra::kDense) {
            if (has_biases()) {
                return algebra_.apply_prior_by_value(message, [&](i32 value) INLINE {
                    const i64 place = bias_offset(fault, value, algebra_.floats());
                    return biased_lanes(odds, load(biases_ + place));
                });
            }
        }
        algebra_.apply_prior(message, odds);
    }

    // Each port gets the sum of all the others, minus the charge: the sum of those before it on
    // the way up, and of those after it on the way down. A check has at least two ports.
    CALLED_ON_GPU void update_checks(i32 position) const {
        const i32 group = position / kLanes, lane = position % kLanes;
        const i32 first = spec_.group_start[group], degree = spec_.group_start[group + 1] - first;
        const auto place = [&](i32 port) INLINE { return (first + port) * kLanes + lane; };
        const Floats charge = gather(
            [&](i32 i) INLINE { return float(syndrome_[spec_.group_checks[position + i]]); });
        if constexpr (Algebra::kSmall) {
            if (degree == 4) return update_in_registers<4>(place(0), charge);
            if (degree == 6) return update_in_registers<6>(place(0), charge);
            if (team::kSolo && degree <= kCircuitDegree)
                return update_on_stack(place(0), degree, charge);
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
            send(place(port + 1), sums[side]);
        }
        input(place(degree - 1), sums[side]);
        for (i32 port = degree - 2; port > 0; --port) {
            read_back(place(port), before);
            algebra_.convolve(before, sums[side], out);
            send(place(port), out);
            Message& own = inputs[lesser(port, kKeptInputs)];
            if (port >= kKeptInputs) input(place(port), own);
            algebra_.convolve(own, sums[side], sums[1 - side]);
            side = 1 - side;
        }
        algebra_.subtract(sums[side], charge, out);
        send(place(0), out);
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
        send(first + (kDegree - 1) * kLanes, before[kDegree - 1]);
        Message after = inputs[kDegree - 1];
        UNROLL for (i32 port = kDegree - 2; port > 0; --port) {
            algebra_.convolve(before[port], after, out);
            send(first + port * kLanes, out);
            algebra_.convolve(inputs[port], after, out);
            after = out;
        }
        algebra_.subtract(after, charge, out);
        send(first, out);
    }

    // The same for a circuit's degrees. A GPU would keep these lists in global memory.
    DEVICE void update_on_stack(i32 first, i32 degree, Floats charge) const {
        Message inputs[kCircuitDegree], before[kCircuitDegree], sum, after, out;
        input(first, out);
        algebra_.subtract(out, charge, sum);
        for (i32 port = 1; port < degree - 1; ++port) input(first + port * kLanes, inputs[port]);
        input(first + (degree - 1) * kLanes, after);
        for (i32 port = 1; port < degree - 1; ++port) {
            before[port] = sum;
            algebra_.convolve(before[port], inputs[port], sum);
        }
        send(first + (degree - 1) * kLanes, sum);
        for (i32 port = degree - 2; port > 0; --port) {
            algebra_.convolve(before[port], after, out);
            send(first + port * kLanes, out);
            algebra_.convolve(inputs[port], after, out);
            after = out;
        }
        algebra_.subtract(after, charge, out);
        send(first, out);
    }

    DEVICE void fetch_ends(i32 fault, Message& from_tail, Message& from_head) const {
        const i32* tails = spec_.fault_ports + 2 * i64(fault & -kLanes) + fault % kLanes;
        fetch(tails, from_tail);
        fetch(tails + kLanes, from_head);
    }

    CALLED_ON_GPU void update_beliefs(i32 fault, bool first) const {
        Message from_head, from_tail, belief;
        for (i32 i = 0; first && i < algebra_.floats(); ++i) belief.at[i] = Floats{};
        if (!first) get(beliefs_, fault, belief);
        fetch_ends(fault, from_tail, from_head);
        apply_prior_of_fault(fault, from_head);
        algebra_.add_posterior(from_head, from_tail, belief);
        put(beliefs_, fault, belief);
    }

    const BeliefArguments& spec_;
    const Charge* syndrome_;
    float *messages_, *beliefs_, *own_port_odds_;
    const float *odds_, *biases_, *port_odds_;
    Algebra algebra_;
    i32 faults_;
};

}  // namespace hdrg
