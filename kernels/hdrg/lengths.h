// From priors to lengths. A fault's length is its log odds, as a small integer.
//
// The likeliest fault is one step long. So lengths are coarse, and paths that are nearly as likely
// count together, and equal priors give just the weights of the paper.
#pragma once
#include "hdrg/weights.h"
#include "sampling/priors.h"

namespace hdrg {

// In log odds. Below the first, a fault counts as erased. A step is at least the second, or one
// very likely fault would make all others too long.
constexpr double kErasedBeta = 0.15, kLeastStepBeta = 1.2;
// Log odds that all lie within this count as equal. The ties that lengths would break are worth
// more.
constexpr double kFlatBeta = 0.6;
constexpr float kLeastPrior = 1e-30F;

struct Scale {
    double inverse_beta;  // of one step
    i32 least_length;     // other than 0
    Flag has_erased;
    Flag reusable;  // the lengths are the decoder's own, and making them did nothing to the shot
    Flag joined;    // by erased faults, which leaves the members of a cluster in no fixed order
};

struct Lengths {
    Array<u8> lengths;
    Array<Scale> scale;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(lengths, sizes.faults);
        take(scale, 1, kClean | kHot);
    }
};

// To within 0.006.
DEVICE float rough_log2(float x) {
    const float linear = float(i32(float_bits(x)) - (127 << 23)) * 0x1p-23F;
    const float mantissa = float(i32(float_bits(x) & 0x7fffff)) * 0x1p-23F;
    return linear + 0.3466F * mantissa * (1 - mantissa);
}

DEVICE i32 signed_bits(float p) { return i32(float_bits(p)); }
DEVICE i64 signed_bits(double p) { return i64(bits_of(p)); }
DEVICE float real_of(i32 bits) { return float_of(u32(bits)); }
DEVICE double real_of(i64 bits) { return double_of(u64(bits)); }

// Priors are compared as their bits, which keep their order and which the CPU takes in vectors.
template <class Real> class Ruler {
  public:
    using Bits = decltype(signed_bits(Real()));

    DEVICE explicit Ruler(i32 dim)
        : values_(float(dim - 1)), flipping_(signed_bits(Real(dim == 2 ? 0.5 : 1))),
          erased_(signed_bits(Real((dim - 1) / (dim - 1 + kErasedOdds)))) {}

    // At dim 2, a fault that has probably happened is applied first.
    DEVICE bool flips(Real p) const { return signed_bits(p) > flipping_; }
    DEVICE bool is_erased(Real p) const { return chance(p) >= erased_; }

    // The bits of the chance that the fault differs from what is applied.
    DEVICE Bits chance(Real p) const {
        const Bits bits = choose(flips(p), signed_bits(1 - p), signed_bits(p));
        return greater(bits, signed_bits(Real(kLeastPrior)));
    }

    // Takes the largest and the least chance of a fault that can happen, and is not erased.
    DEVICE Scale calibrate(Bits likeliest, Bits rarest) {
        const double least = beta_of(likeliest);
        const bool flat = beta_of(lesser(rarest, likeliest)) < least + kFlatBeta;
        const double beta = flat ? least : greater(least, kLeastStepBeta);
        per_bit_ = flat ? 0 : float(kStep * kLog2 / beta);
        least_ = flat ? kStep : length(real_of(likeliest));
        return {1 / beta, least_, 0, 0, 0};
    }

    DEVICE i32 length(Real p) const {
        const Real own = real_of(chance(p));
        const i32 rounded =
            i32(2 * rough_log2(values_ * float(1 - own) / float(own)) * per_bit_ + 1) >> 1;
        const i32 finite = lesser(greater(rounded, least_), kAbsent - 1);
        return choose(is_zero(p), kAbsent, choose(is_erased(p), 0, finite));
    }

  private:
    static constexpr double kErasedOdds = 1 + kErasedBeta;

    DEVICE double beta_of(Bits chance) const {
        const double p = real_of(chance);
        return logarithm(values_ * (1 - p) / p);
    }

    float values_, per_bit_ = 0;
    Bits flipping_, erased_;
    i32 least_ = 1;
};

// Calls `work(first, count)` on runs that cover the faults, and may overlap. A fixed count lets the
// CPU's compiler use vectors.
template <class Work> DEVICE void for_each_run(i32 faults, Work work) {
    constexpr i32 kRun = team::kSolo ? 32 : 1;
    if (kRun > 1 && faults < kRun) return team::each(faults, [&](i32 i) INLINE { work(i, 1); });
    team::each((faults + kRun - 1) / kRun,
               [&](i32 i) INLINE { work(lesser(i * kRun, faults - kRun), kRun); });
}

template <class Real> struct Survey {
    typename Ruler<Real>::Bits likeliest, rarest;
    bool any_erased, any_flips;
};

template <class Real>
DEVICE Survey<Real> survey(const Ruler<Real>& ruler, const Real* p, i32 faults) {
    using Bits = typename Ruler<Real>::Bits;
    Bits likeliest = ruler.chance(0), rarest = signed_bits(Real(1)), kinds = 0;
    for_each_run(faults, [&](i32 first, i32 count) INLINE {
        for (i32 i = 0; i < count; ++i) {
            const Real own = p[i64(first) + i];
            likeliest =
                greater(likeliest, choose<Bits>(ruler.is_erased(own), 0, ruler.chance(own)));
            rarest = lesser(rarest, choose(is_zero(own), signed_bits(Real(1)), ruler.chance(own)));
            kinds |= Bits(ruler.is_erased(own)) | Bits(ruler.flips(own)) << 1;
        }
    });
    return {team::greatest(likeliest), team::least(rarest), team::any((kinds & 1) != 0),
            team::any((kinds & 2) != 0)};
}

template <class Real>
DEVICE void write_lengths(const Ruler<Real> ruler, const Real* __restrict p, i32 faults,
                          u8* __restrict lengths) {
    for_each_run(faults, [&](i32 first, i32 count) INLINE {
        for (i32 i = 0; i < count; ++i)
            lengths[i64(first) + i] = u8(ruler.length(p[i64(first) + i]));
    });
}

template <class Shot> DEVICE void flip(const Shot& shot, i32 fault) {
    carry(shot, fault, 1, logical_values_of(shot));
    if (i32* correction = shot.row(shot.arguments.corrections, shot.job.code.faults))
        correction[fault] = 1;
}

// Without `charges`, as when they are hidden, it applies nothing.
template <class Shot> STEP void measure_lengths(const Shot& shot, bool charges) {
    const i32 faults = i32(shot.job.code.faults);
    with_priors(shot, shot.arguments.priors, [&](const auto* p) INLINE {
        Ruler<decltype(+*p)> ruler(shot.dim);
        const auto found = survey(ruler, p, faults);
        Scale scale = ruler.calibrate(found.likeliest, found.rarest);
        scale.has_erased = found.any_erased;
        scale.reusable = !has_priors(shot.arguments.by_shot) && !found.any_flips;
        if (team::rank() == 0) shot.space.scale[0] = scale;
        write_lengths(ruler, p, faults, shot.space.lengths);
        if (!found.any_flips || !charges) return;
        team::each(faults, [&](i32 fault) INLINE {
            if (ruler.flips(p[fault])) flip(shot, fault);
        });
    });
}

}  // namespace hdrg
