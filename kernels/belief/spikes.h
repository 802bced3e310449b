// A distribution over Z_dim as its few highest values, its spikes, over a flat floor.
#pragma once
#include "belief/dense.h"

namespace hdrg {

template <i32 kSpikes> class SpikeAlgebra {
  public:
    // The spikes' masses in falling order, their values, and the whole mass of the floor.
    struct Message {
        Floats at[2 * kSpikes + 1];
    };

    static constexpr bool kDense = false, kSmall = false;

    DEVICE explicit SpikeAlgebra(i32 dim) : dim_(float(dim)) {}
    static DEVICE i32 floats() { return kFloor + 1; }
    static DEVICE float uniform(i32 index) { return float(index == kFloor); }

    SHARED_CODE void apply_prior(Message& message, Floats odds) const {
        Spikes<kSpikes + 1> spikes;
        spikes.set(0, splat(0), (1.0F - odds) * message.at[kFloor] / dim_);
        for (i32 i = 0; i < kSpikes; ++i) {
            const Floats value = message.at[kSpikes + i];
            spikes.set(i + 1, value, value == splat(0) ? message.at[i] : message.at[i] * odds);
        }
        spikes.keep_highest(message.at[kFloor] * odds, message);
        normalise(message);
    }

    SHARED_CODE void convolve(const Message& a, const Message& b, Message& sum) const {
        Spikes<count_products()> spikes;
        Floats floor = a.at[kFloor] + b.at[kFloor] * spike_mass(a);
        i32 count = 0;
        UNROLL for (i32 i = 0; i < kSpikes; ++i) {
            UNROLL for (i32 j = 0; j < kSpikes; ++j) {
                if (is_contender(i, j)) {
                    spikes.set(count++, wrapped(a.at[kSpikes + i] + b.at[kSpikes + j]),
                               a.at[i] * b.at[j]);
                } else {
                    floor += a.at[i] * b.at[j];
                }
            }
        }
        spikes.keep_highest(floor, sum);
        flush(sum);
    }

    DEVICE void subtract(const Message& a, Floats charge, Message& difference) const {
        difference = a;
        for (i32 i = kSpikes; i < kFloor; ++i) difference.at[i] = wrapped(a.at[i] + dim_ - charge);
    }

    // Adds a(v) * b(-v), normalised, to `belief`.
    DEVICE void add_posterior(const Message& a, const Message& b, Message& belief) const {
        const Floats under_a = a.at[kFloor] / dim_, under_b = b.at[kFloor] / dim_;
        Spikes<3 * kSpikes> spikes;
        for (i32 j = 0; j < kSpikes; ++j)
            spikes.set(kSpikes + j, wrapped(dim_ - b.at[kSpikes + j]), b.at[j] * under_a);
        Floats total = under_a * b.at[kFloor];
        for (i32 i = 0; i < kSpikes; ++i) {
            Floats other = under_b;
            for (i32 j = 0; j < kSpikes; ++j)
                other += a.at[kSpikes + i] == spikes.value[kSpikes + j] ? b.at[j] : splat(0);
            spikes.set(i, a.at[kSpikes + i], a.at[i] * other);
            total += spikes.mass[i] + spikes.mass[kSpikes + i];
        }
        const Floats scale = 1.0F / total;
        for (i32 i = 0; i < 2 * kSpikes; ++i) spikes.mass[i] *= scale;
        for (i32 i = 0; i < kSpikes; ++i)
            spikes.set(2 * kSpikes + i, belief.at[kSpikes + i], belief.at[i]);
        spikes.keep_highest(belief.at[kFloor] + under_a * b.at[kFloor] * scale, belief);
    }

    // In a(v) * b(-v).
    DEVICE Floats chance_of_zero(const Message& a, const Message& b) const {
        Floats zero_a = a.at[kFloor] / dim_, zero_b = b.at[kFloor] / dim_;
        Floats total = zero_a * (b.at[kFloor] + spike_mass(b)) + zero_b * spike_mass(a);
        for (i32 j = 0; j < kSpikes; ++j) {
            const Floats value = wrapped(dim_ - b.at[kSpikes + j]);
            zero_a += a.at[kSpikes + j] == splat(0) ? a.at[j] : splat(0);
            zero_b += value == splat(0) ? b.at[j] : splat(0);
            for (i32 i = 0; i < kSpikes; ++i)
                total += a.at[kSpikes + i] == value ? a.at[i] * b.at[j] : splat(0);
        }
        return zero_a * zero_b / total;
    }

    DEVICE Decision decide(const float* belief) const {
        const float under = belief[i64(kFloor) * kLanes] / dim_;
        return {i32(belief[i64(kSpikes) * kLanes]), belief[0] + under, belief[kLanes] + under};
    }

  private:
    static constexpr i32 kFloor = 2 * kSpikes;

    // The product of spikes i and j has (i + 1)(j + 1) - 1 others above it, so most cannot be kept.
    static DEVICE constexpr bool is_contender(i32 i, i32 j) { return (i + 1) * (j + 1) <= kSpikes; }
    static DEVICE constexpr i32 count_products() {
        i32 count = 0;
        for (i32 i = 1; i <= kSpikes; ++i) count += kSpikes / i;
        return count;
    }

    template <i32 kCount> struct Spikes {
        Floats value[kCount], mass[kCount];

        DEVICE void set(i32 i, Floats at, Floats amount) { value[i] = at, mass[i] = amount; }

        // Pools equal values. What is not kept joins the floor.
        DEVICE void keep_highest(Floats floor, Message& out) {
            Message kept{};
            UNROLL_ON_CPU for (i32 i = 0; i < kCount; ++i) {
                Floats at = value[i], amount = mass[i];
                UNROLL_ON_CPU for (i32 j = i + 1; j < kCount; ++j) {
                    const auto same = value[j] == at;
                    amount += same ? mass[j] : splat(0);
                    mass[j] = same ? splat(0) : mass[j];
                }
                UNROLL for (i32 k = 0; k < kSpikes && k <= i; ++k) {
                    const Floats held = kept.at[k], held_at = kept.at[kSpikes + k];
                    const auto higher = amount > held;
                    kept.at[k] = higher ? amount : held;
                    kept.at[kSpikes + k] = higher ? at : held_at;
                    amount = higher ? held : amount;
                    at = higher ? held_at : at;
                }
                floor += amount;
            }
            kept.at[kFloor] = floor;
            out = kept;
        }
    };

    DEVICE Floats wrapped(Floats value) const {
        return value >= splat(dim_) ? value - dim_ : value;
    }

    static DEVICE Floats spike_mass(const Message& message) {
        Floats total = message.at[0];
        for (i32 i = 1; i < kSpikes; ++i) total += message.at[i];
        return total;
    }

    // These two keep every product clear of the denormals, which a GPU would flush.
    static DEVICE void flush(Message& message) {
        for (i32 i = 0; i < kSpikes; ++i)
            message.at[i] = message.at[i] > splat(1e-15F) ? message.at[i] : splat(0);
    }

    static DEVICE void normalise(Message& message) {
        const Floats scale = 1.0F / (spike_mass(message) + message.at[kFloor]);
        for (i32 i = 0; i < kSpikes; ++i) message.at[i] *= scale;
        message.at[kFloor] = message.at[kFloor] * scale + 1e-12F;
        flush(message);
    }

    float dim_;
};

}  // namespace hdrg
