// A distribution over Z_dim with every value written out, for small dim.
#pragma once
#include "belief/lanes.h"

namespace hdrg {

constexpr i32 kLargestDenseDim = 16;

// What a finished belief says about one fault.
struct Decision {
    i32 value;
    float best, second;
};

// kDim fixes dim at compile time, or is 0.
template <i32 kDim> class DenseAlgebra {
  public:
    struct Message {
        Floats at[kDim == 0 ? kLargestDenseDim : kDim];
    };

    static constexpr bool kDense = true, kSmall = kDim != 0;

    DEVICE explicit DenseAlgebra(i32 dim) : dim_(dim) {}
    DEVICE i32 floats() const { return kDim == 0 ? dim_ : kDim; }
    DEVICE float uniform(i32 /*index*/) const { return 1 / float(floats()); }

    DEVICE void apply_prior(Message& message, Floats odds) const {
        for (i32 v = 1; v < floats(); ++v) message.at[v] *= odds;
        normalise(message);
    }

    // The same, where `odds_for(value)` differs from value to value.
    template <class Odds> DEVICE void apply_prior_by_value(Message& message, Odds odds_for) const {
        for (i32 v = 1; v < floats(); ++v) message.at[v] *= odds_for(v);
        normalise(message);
    }

    // The distribution of a sum.
    DEVICE void convolve(const Message& a, const Message& b, Message& sum) const {
        for (i32 v = 0; v < floats(); ++v) {
            Floats total = a.at[0] * b.at[v];
            for (i32 u = 1; u <= v; ++u) total += a.at[u] * b.at[v - u];
            for (i32 u = v + 1; u < floats(); ++u) total += a.at[u] * b.at[v - u + floats()];
            sum.at[v] = total;
        }
    }

    DEVICE void subtract(const Message& a, Floats charge, Message& difference) const {
        for (i32 v = 0; v < floats(); ++v) difference.at[v] = a.at[v];
        for (i32 c = 1; c < floats(); ++c) {
            const auto here = charge == splat(float(c));
            for (i32 v = 0; v < floats(); ++v) {
                difference.at[v] = here ? a.at[sum_mod(v, c, floats())] : difference.at[v];
            }
        }
    }

    // Adds a(v) * b(-v), normalised, to `belief`.
    DEVICE void add_posterior(const Message& a, const Message& b, Message& belief) const {
        Message product;
        product.at[0] = a.at[0] * b.at[0];
        for (i32 v = 1; v < floats(); ++v) product.at[v] = a.at[v] * b.at[floats() - v];
        normalise(product);
        for (i32 v = 0; v < floats(); ++v) belief.at[v] += product.at[v];
    }

    // In a(v) * b(-v).
    DEVICE Floats chance_of_zero(const Message& a, const Message& b) const {
        const Floats zero = a.at[0] * b.at[0];
        Floats total = zero;
        for (i32 v = 1; v < floats(); ++v) total += a.at[v] * b.at[floats() - v];
        return zero / total;
    }

    DEVICE Decision decide(const float* belief) const {
        Decision decision{0, belief[0], 0};
        for (i32 v = 1; v < floats(); ++v) {
            const float mass = belief[i64(v) * kLanes];
            decision = {choose(mass > decision.best, v, decision.value),
                        greater(mass, decision.best),
                        greater(decision.second, lesser(mass, decision.best))};
        }
        return decision;
    }

  private:
    // The floor keeps every product clear of the denormals, which a GPU would flush.
    DEVICE void normalise(Message& message) const {
        Floats total = message.at[0];
        for (i32 v = 1; v < floats(); ++v) total += message.at[v];
        const Floats scale = 1.0F / total;
        for (i32 v = 0; v < floats(); ++v) message.at[v] = message.at[v] * scale + 1e-17F;
    }

    i32 dim_;
};

}  // namespace hdrg
