// Sum-product over the squares of a lattice: Kikuchi's approximation, whose regions are the checks
// and the squares. It sums each square's loop exactly, where checks.h hears its own echo.
//
// A corner is two faults of one check, on one square. Its table is that square's opinion of what
// the two add to the check. A side's table is the square's opinion of that fault, in the direction
// in which the square runs. A check then believes the product of its four corners and its faults'
// odds, and a fault the product of its two sides and its odds. One step makes a square agree with
// its four checks and faults.
#pragma once
#include "belief/odds.h"

namespace hdrg {

constexpr i32 kLargestPlaquetteDim = 7;  // the work grows as dim^3

// Each square has four corners, each with the side that follows it. Their place is
// kLanes * (4 * group + corner) + lane. One last place has flat tables, for a square that the plane
// lacks. A fault that it lacks is the one after the last, whose odds are 0.
// A corner's port 0 is the side before it, and port 1 the side after.
struct PlaquetteSpec {
    const i32* corner_checks;  // by place: a check, or the boundary
    const i32* corner_faults;  // by corner, port and lane
    const i32* corner_places;  // the same: the corner that has that port and the following one
    const i32* side_places;    // by place: the other side of its fault
    const i32* fault_sides;    // by kLanes faults: the places of the sides with them, then against
};

struct PlaquetteTables {
    Array<float> corners, sides, beliefs;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(corners, sizes.dim * sizes.dim * (sizes.places + kLanes));
        take(sides, sizes.dim * (sizes.places + kLanes));
        take(beliefs, sizes.dim * (sizes.faults + kLanes));
    }
};

// kDim fixes dim at compile time, or is 0.
template <i32 kDim> class ByPlaquettes {
  public:
    template <class Shot>
    DEVICE ByPlaquettes(const Shot& shot, const DenseAlgebra<kDim>& algebra, const float* odds)
        : spec_(shot.arguments), squares_(shot.arguments.squares), syndrome_(shot.space.syndrome),
          corners_(shot.space.corners), sides_(shot.space.sides), beliefs_(shot.space.beliefs),
          odds_(odds), biases_(biases_of(shot)), dim_(algebra.floats()), checks_(shot.checks),
          faults_(i32(shot.job.code.faults)) {}

    DEVICE i32 effort() const { return dim() * dim() * dim() / 2; }

    DEVICE void start() const {
        const i32 units = i32(spec_.ports + 1) * kLanes / kWidth;
        fill(corners_, units, dim() * dim(), 1);
        fill(sides_, units, dim(), 1);
    }

    DEVICE void iterate(bool /*fresh_odds*/) const {
        constexpr i32 kUnits = kLanes / kWidth;
        for (i32 colour = 0; colour < spec_.colours; ++colour) {
            team::each(spec_.colour_start[colour] * kUnits, spec_.colour_start[colour + 1] * kUnits,
                       [&](i32 i) INLINE { update_squares(i * kWidth); });
        }
    }

    DEVICE Floats chance_of_zero(i32 fault) const {
        Floats belief[kMost];
        posterior(fault, splat(1), belief);
        return belief[0];
    }

    DEVICE void add_beliefs(bool first) const {
        if (first) fill(beliefs_, (faults_ + kWidth - 1) / kWidth, dim(), 0);
        team::each((faults_ + kWidth - 1) / kWidth, [&](i32 i) INLINE {
            Floats belief[kMost];
            posterior(i * kWidth, load(odds_ + i64(i) * kWidth), belief);
            float* to = beliefs_ + message_offset(i * kWidth, dim());
            for (i64 v = 0; v < dim(); ++v)
                store(to + v * kLanes, load(to + v * kLanes) + belief[v]);
        });
    }

  private:
    static constexpr i32 kMost = kDim == 0 ? kLargestPlaquetteDim : kDim;
    // A GPU flushes denormals. They arise only within sums, and kTiny then hides the difference.
    static constexpr float kLeast = 1e-12F, kTiny = 1e-29F;

    struct Grid {
        Floats at[kMost * kMost];
    };

    DEVICE i32 dim() const { return kDim == 0 ? dim_ : kDim; }
    DEVICE i32 minus(i32 value) const { return negate_mod(value, dim()); }

    template <class Visit> DEVICE void for_values(Visit visit) const {
        if constexpr (kDim == 0) {
            ROLLED for (i32 v = 0; v < dim_; ++v) visit(v);
        } else {
            UNROLL for (i32 v = 0; v < kDim; ++v) visit(v);
        }
    }

    template <class Visit> DEVICE void for_pairs(Visit visit) const {
        for_values([&](i32 x) INLINE { for_values([&](i32 y) INLINE { visit(x, y); }); });
    }

    static DEVICE void fill(float* array, i32 units, i32 floats, float value) {
        team::each(units, [&](i32 i) INLINE {
            float* to = array + message_offset(i * kWidth, floats);
            for (i64 k = 0; k < floats; ++k) store(to + k * kLanes, splat(value));
        });
    }

    static DEVICE void normalise(Floats* values, i32 count) {
        Floats total = values[0];
        for (i32 i = 1; i < count; ++i) total += values[i];
        const Floats scale = 1.0F / total;
        for (i32 i = 0; i < count; ++i) values[i] = values[i] * scale + kLeast;
    }

    static DEVICE void put(float* array, i32 place, Floats* values, i32 count) {
        normalise(values, count);
        float* to = array + message_offset(place, count);
        for (i64 i = 0; i < count; ++i) store(to + i * kLanes, values[i]);
    }

    DEVICE Floats side(const i32* places, i32 value) const {
        return gather([&](i32 lane) INLINE {
            return sides_[message_offset(places[lane], dim()) + i64(value) * kLanes];
        });
    }

    // Finds the odds of each value that the fault at a port may add to the corner's check.
    DEVICE void odds_at(i32 place, i32 port, Floats* by_value) const {
        const i32* faults = squares_.corner_faults + port_offset(place, port);
        const Floats odds = gather([&](i32 lane) INLINE { return odds_[faults[lane]]; });
        for_values([&](i32 v) INLINE { by_value[v] = v == 0 ? splat(1) : odds; });
        if (kDim == 2 || biases_ == nullptr) return;
        // A check is the head of the faults at its left and above it. Corner 0 starts at its right.
        const i32 corner = place / kLanes % 4;
        const bool is_head = (port - corner + 4) % 4 >= 2;
        for_values([&](i32 v) INLINE {
            if (v == 0) return;
            by_value[v] = biased_lanes(
                odds, gather([&](i32 lane) INLINE {
                    return biases_[bias_offset(faults[lane], is_head ? minus(v) : v, dim())];
                }));
        });
    }

    static DEVICE i64 port_offset(i32 place, i32 port) {
        return message_offset(place, 4) + i64(port) * kLanes;
    }

    DEVICE void posterior(i32 fault, Floats odds, Floats* belief) const {
        const i32* with = squares_.fault_sides + message_offset(fault, 2);
        for_values([&](i32 v) INLINE {
            const Floats both = side(with, v) * side(with + kLanes, minus(v));
            Floats own = v == 0 ? splat(1) : odds;
            if (v != 0 && biases_ != nullptr)
                own = biased_lanes(odds, load(biases_ + bias_offset(fault, v, dim())));
            belief[v] = both * own + kTiny;
        });
        normalise(belief, dim());
    }

    // What a check believes of a corner's two faults, without their odds and that corner's table.
    // Its ports add x, y, z and charge + k, which sum to the charge. The boundary believes just
    // what the two faults' other sides say.
    SHARED_CODE void ask_check(i32 place, const Floats* before, const Floats* after,
                               Grid& out) const {
        const i32 n = dim();
        const float* tables[3][kWidth];
        i32 last[kMost][kWidth];
        const i32* checks = squares_.corner_checks + place;
        for (i32 lane = 0; lane < kWidth; ++lane) {
            for (i32 port = 1; port < 4; ++port) {
                const i32 other = squares_.corner_places[port_offset(place, port) + lane];
                tables[port - 1][lane] = corners_ + message_offset(other, n * n);
            }
            const i32 charge = syndrome_[checks[lane]];
            for_values([&](i32 k) INLINE { last[k][lane] = sum_mod(charge, k, n); });
        }
        Floats third[kMost], fourth[kMost];
        odds_at(place, 2, third);
        odds_at(place, 3, fourth);
        Grid yz, zk, kx;
        for_pairs([&](i32 a, i32 b) INLINE {
            const auto entry = [&](i32 table, i32 lane, i32 row, i32 column) INLINE {
                return tables[table][lane][i64(row * n + column) * kLanes];
            };
            yz.at[a * n + b] = gather([&](i32 lane) INLINE { return entry(0, lane, a, b); });
            zk.at[a * n + b] =
                gather([&](i32 lane) INLINE { return entry(1, lane, a, last[b][lane]); });
            kx.at[a * n + b] =
                gather([&](i32 lane) INLINE { return entry(2, lane, last[a][lane], b); });
        });
        for_values([&](i32 k) INLINE {
            const Floats value = gather([&](i32 lane) INLINE { return float(last[k][lane]); });
            Floats odds{};
            for_values([&](i32 v) INLINE { odds = value == float(v) ? fourth[v] : odds; });
            for_values([&](i32 z) INLINE {
                zk.at[z * n + k] = zk.at[z * n + k] * (z == 0 ? odds : odds * third[z]) + kTiny;
            });
        });
        const Floats open = gather([&](i32 lane) INLINE { return float(checks[lane] == checks_); });
        for_pairs([&](i32 x, i32 y) INLINE {
            Floats total = splat(kTiny);
            for_values([&](i32 z) INLINE {
                const i32 k = minus(sum_mod(sum_mod(x, y, n), z, n));
                total += yz.at[y * n + z] * kx.at[k * n + x] * zk.at[z * n + k];
            });
            out.at[x * n + y] = open == 0 ? total : before[minus(x)] * after[y];
        });
        normalise(out.at, n * n);
    }

    DEVICE void multiply(const Grid& a, const Grid& b, Grid& product) const {
        const i32 n = dim();
        for_pairs([&](i32 x, i32 y) INLINE {
            Floats total = splat(kTiny);
            for_values([&](i32 z) INLINE { total += a.at[x * n + z] * b.at[z * n + y]; });
            product.at[x * n + y] = total;
        });
    }

    // The square is a ring of four steps, each a check and then the side that follows it.
    CALLED_ON_GPU void update_squares(i32 position) const {
        const i32 n = dim(), first = i32(message_offset(position, 4));
        Grid asked[4], steps[4];
        // Both of a fault's checks have heard its other side, so a step takes that out once.
        Floats odds[4][kMost], heard[4][kMost], unheard[4][kMost];
        ROLLED for (i32 i = 0; i < 4; ++i) {
            odds_at(first + i * kLanes, 1, odds[i]);
            for_values([&](i32 y) INLINE {
                heard[i][y] = side(squares_.side_places + first + i64(i) * kLanes, minus(y));
                unheard[i][y] = 1.0F / heard[i][y];
            });
        }
        ROLLED for (i32 i = 0; i < 4; ++i) {
            ask_check(first + i * kLanes, heard[(i + 3) % 4], heard[i], asked[i]);
            for_pairs([&](i32 x, i32 y) INLINE {
                const Floats step = asked[i].at[x * n + y] * unheard[i][y];
                steps[i].at[x * n + minus(y)] = y == 0 ? step : step * odds[i][y];
            });
            normalise(steps[i].at, n * n);
        }
        ROLLED for (i32 i = 0; i < 4; ++i) {
            const i32 place = first + i * kLanes, before = (i + 3) % 4;
            Grid two, rest, corner;
            multiply(steps[(i + 1) % 4], steps[(i + 2) % 4], two);
            multiply(two, asked[before], rest);
            for_pairs([&](i32 x, i32 y) INLINE {
                corner.at[x * n + y] =
                    rest.at[minus(y) * n + minus(x)] * unheard[before][minus(x)] * unheard[i][y];
            });
            put(corners_, place, corner.at, n * n);
            Floats opinion[kMost];
            for_values([&](i32 y) INLINE {
                Floats total = splat(kTiny);
                for_values([&](i32 x) INLINE {
                    const Floats both = corner.at[x * n + y] * asked[i].at[x * n + y];
                    total += x == 0 ? both : both * odds[before][minus(x)];
                });
                opinion[y] = total * unheard[i][y];
            });
            put(sides_, place, opinion, n);
        }
    }

    const BeliefArguments& spec_;
    const PlaquetteSpec& squares_;
    const Charge* syndrome_;
    float *corners_, *sides_, *beliefs_;
    const float *odds_, *biases_;
    i32 dim_, checks_, faults_;
};

}  // namespace hdrg
