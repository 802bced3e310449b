// As spikes.h, for many spikes. A spike is one word, with its value in the low bits of its mass, so
// that a sorting network can order spikes by `lesser` and `greater` alone. A sum then costs about
// n log² n, and not n².
#pragma once
#include "belief/dense.h"
#include "belief/network.h"

namespace hdrg {

template <i32 kMostSpikes> class ListAlgebra {
  public:
    // The spikes in falling order, and then the whole mass of the floor.
    struct Message {
        Floats at[kMostSpikes + 1];
    };

    static constexpr bool kDense = false, kSmall = false;

    // `spikes` is a power of two, from kSortedAtOnce to kMostSpikes.
    DEVICE ListAlgebra(i32 dim, i32 spikes)
        : dim_(dim), spikes_(spikes), bits_(bit_length(u64(dim - 1))) {}
    DEVICE i32 floats() const { return spikes_ + 1; }
    DEVICE float uniform(i32 index) const { return index == spikes_ ? 1 : kNoMass; }

    SHARED_CODE void apply_prior(Message& message, Floats odds) const {
        Floats floor = floor_of(message) * odds, others = floor;
        Floats zero = (1.0F - odds) * floor_of(message) / float(dim_);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            const Ints spike = spike_of(message, i);
            zero += value_of(spike) == 0 ? mass_of(spike) : splat(0);
            others += value_of(spike) == 0 ? splat(0) : mass_of(spike) * odds;
        }
        const Floats scale = 1.0F / (zero + others + kNoMass), factor = odds * scale;
        // The old spike at zero sinks to the end, and the new one takes its place in the order.
        const auto scaled = [&](i32 i) INLINE {
            const Ints spike = spike_of(message, i);
            return pack(value_of(spike) == 0 ? splat(0) : mass_of(spike) * factor, value_of(spike));
        };
        Ints fresh = pack(zero * scale, Ints{}), sinking = scaled(0);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            Ints next = i + 1 < spikes_ ? scaled(i + 1) : Ints{};
            put_in_order(next, sinking);
            put_in_order(next, fresh);
            message.at[i] = floats_with(next);
        }
        message.at[spikes_] = floor * scale + mass_of(fresh) + 1e-12F;
    }

    // The product of spikes i and j has (i + 1)(j + 1) - 1 others above it, so most cannot be kept.
    SHARED_CODE void convolve(const Message& a, const Message& b, Message& sum) const {
        const auto product = [&](i32 i, i32 j) INLINE {
            const Ints x = spike_of(a, i), y = spike_of(b, j);
            return pack(mass_of(x) * mass_of(y), wrapped(value_of(x) + value_of(y)));
        };
        Ints kept[kMostSpikes], more[kMostSpikes];
        Floats floor = floor_of(a), rest = floor_of(b);
        ROLLED for (i32 i = spikes_ - 1; i >= 0; --i) {
            kept[i] = product(0, i);
            more[i] = i + 1 < spikes_ ? product(i + 1, 0) : Ints{};
        }
        floor += keep_highest(kept, more);
        i32 count = 0, reach = spikes_;
        floor += mass_of(spike_of(a, 0)) * rest;
        ROLLED for (i32 i = 1; i < spikes_; ++i) {
            while ((i + 1) * reach > spikes_) rest += mass_of(spike_of(b, --reach));
            floor += mass_of(spike_of(a, i)) * rest;
            ROLLED for (i32 j = 1; j < reach; ++j) {
                more[count++] = product(i, j);
                if (count == spikes_) floor += take_in(kept, more, count), count = 0;
            }
        }
        if (count > 0) floor += take_in(kept, more, count);
        pool(kept, sum);
        sum.at[spikes_] = floor;
    }

    SHARED_CODE void subtract(const Message& a, Floats charge, Message& difference) const {
        const Ints shift = dim_ - truncated(charge);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            const Ints spike = spike_of(a, i);
            difference.at[i] = floats_with(pack(mass_of(spike), wrapped(value_of(spike) + shift)));
        }
        difference.at[spikes_] = floor_of(a);
    }

    // Adds a(v) * b(-v), normalised, to `belief`.
    SHARED_CODE void add_posterior(const Message& a, const Message& b, Message& belief) const {
        Floats masses[kMostSpikes];
        const Floats scale = 1.0F / multiply(a, b, masses), under_a = floor_of(a) / float(dim_);
        Ints kept[kMostSpikes], more[kMostSpikes];
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            const Ints spike = spike_of(b, i);
            kept[i] = pack(mass_of(spike) * under_a * scale, wrapped(dim_ - value_of(spike)));
            more[i] = pack(masses[i] * scale, value_of(spike_of(a, i)));
        }
        Floats floor = floor_of(belief) + under_a * floor_of(b) * scale;
        floor += take_in(kept, more, spikes_);
        ROLLED for (i32 i = 0; i < spikes_; ++i) more[i] = spike_of(belief, i);
        floor += keep_highest(kept, more);
        pool(kept, belief);
        belief.at[spikes_] = floor;
    }

    // In a(v) * b(-v).
    SHARED_CODE Floats chance_of_zero(const Message& a, const Message& b) const {
        Floats masses[kMostSpikes];
        return at_zero(a) * at_zero(b) / multiply(a, b, masses);
    }

    DEVICE Decision decide(const float* belief) const {
        const u32 first = float_bits(belief[0]), second = float_bits(belief[kLanes]);
        const u32 low = (1U << bits_) - 1;
        const float floor = belief[i64(spikes_) * kLanes], under = floor / float(dim_);
        return {i32(first & low), float_of(first & ~low) + under, float_of(second & ~low) + under};
    }

  private:
    // It keeps every product clear of the denormals, which a GPU would flush.
    static constexpr float kNoMass = 0x1p-60F;

    static DEVICE Ints spike_of(const Message& message, i32 i) { return bits_in(message.at[i]); }
    DEVICE Floats floor_of(const Message& message) const { return message.at[spikes_]; }
    DEVICE Ints value_of(Ints spike) const { return spike & ((1 << bits_) - 1); }
    DEVICE Floats mass_of(Ints spike) const { return floats_with(spike & -(1 << bits_)); }
    DEVICE Ints wrapped(Ints value) const { return value >= dim_ ? value - dim_ : value; }

    DEVICE Ints pack(Floats mass, Ints value) const {
        return (bits_in(mass > kNoMass ? mass : splat(kNoMass)) & -(1 << bits_)) | value;
    }

    DEVICE Floats at_zero(const Message& message) const {
        Floats mass = floor_of(message) / float(dim_);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            const Ints spike = spike_of(message, i);
            mass += value_of(spike) == 0 ? mass_of(spike) : splat(0);
        }
        return mass;
    }

    // Multiplies each spike of `a` by b(-v). Returns the sum of a(v) * b(-v).
    SHARED_CODE Floats multiply(const Message& a, const Message& b, Floats* masses) const {
        Floats all_of_b = floor_of(b), total = splat(0);
        ROLLED for (i32 first = 0; first < spikes_; first += kSortedAtOnce / 2) {
            Ints wanted[kSortedAtOnce / 2];
            Floats found[kSortedAtOnce / 2];
            UNROLL for (i32 i = 0; i < kSortedAtOnce / 2; ++i) {
                wanted[i] = wrapped(dim_ - value_of(spike_of(a, first + i)));
                found[i] = floor_of(b) / float(dim_);
            }
            ROLLED for (i32 j = 0; j < spikes_; ++j) {
                const Ints spike = spike_of(b, j);
                UNROLL for (i32 i = 0; i < kSortedAtOnce / 2; ++i) found[i] +=
                    value_of(spike) == wanted[i] ? mass_of(spike) : splat(0);
            }
            UNROLL for (i32 i = 0; i < kSortedAtOnce / 2; ++i) {
                masses[first + i] = mass_of(spike_of(a, first + i)) * found[i];
                total += masses[first + i];
                all_of_b += mass_of(spike_of(b, first + i));
            }
        }
        return total + floor_of(a) / float(dim_) * all_of_b + 1e-30F;
    }

    // Of two lists in falling order. Returns the mass of the other half.
    SHARED_CODE Floats keep_highest(Ints* kept, const Ints* more) const {
        Floats dropped = splat(0);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            Ints other = more[spikes_ - 1 - i];
            put_in_order(kept[i], other);
            dropped += mass_of(other);
        }
        sort_bitonic(kept, spikes_);
        return dropped;
    }

    // The same, where `more` has `count` spikes in any order.
    DEVICE Floats take_in(Ints* kept, Ints* more, i32 count) const {
        ROLLED for (i32 i = count; i < spikes_; ++i) more[i] = Ints{};
        sort_falling(more, greater(kSortedAtOnce, power_of_two_within(2 * count - 1)));
        return keep_highest(kept, more);
    }

    // Adds up the spikes of equal value.
    SHARED_CODE void pool(Ints* spikes, Message& out) const {
        const i32 mass_bits = 31 - bits_;
        ROLLED for (i32 i = 0; i < spikes_; ++i) spikes[i] =
            value_of(spikes[i]) << mass_bits | spikes[i] >> bits_;
        sort_falling(spikes, spikes_);
        Floats carried = splat(0);
        ROLLED for (i32 i = 0; i < spikes_; ++i) {
            const Ints value = spikes[i] >> mass_bits;
            const Ints next = i + 1 < spikes_ ? spikes[i + 1] >> mass_bits : Ints{} - 1;
            const Floats mass = carried + floats_with((spikes[i] - (value << mass_bits)) << bits_);
            carried = value == next ? mass : splat(0);
            spikes[i] = pack(value == next ? splat(0) : mass, value);
        }
        sort_falling(spikes, spikes_);
        ROLLED for (i32 i = 0; i < spikes_; ++i) out.at[i] = floats_with(spikes[i]);
    }

    i32 dim_, spikes_;
    i32 bits_;  // of a value
};

}  // namespace hdrg
