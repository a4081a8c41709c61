// The kernels of montecarlo/photons.hpp. Each pass takes one step for a whole bank and then packs what is
// left, which keeps the lanes full and the loads of different vectors independent.
#include "montecarlo/detection.hpp"
#include "montecarlo/photons.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

using mc::Bank;

/// Blackman and Vigna's xoshiro128+, one in each lane.
struct LaneRandom {
  Bits state[4];

  WAMBTE_FN explicit LaneRandom(const mc::Flock& flock) {
    for (int i = 0; i < 4; ++i) state[i] = as_unsigned(load(flock.random[i]));
  }
  WAMBTE_FN void save(mc::Flock& flock) const {
    for (int i = 0; i < 4; ++i) store(flock.random[i], as_signed(state[i]));
  }
  /// In (0, 1).
  WAMBTE_FN Real uniform() {
    const Bits word = state[0] + state[3], shifted = state[1] << 9;
    state[2] ^= state[0];
    state[3] ^= state[1];
    state[1] ^= state[2];
    state[0] ^= state[3];
    state[2] ^= shifted;
    state[3] = state[3] << 11 | state[3] >> 21;
    return to_real(as_signed(word >> 9)) * 0x1p-23F + 0x1p-24F;
  }
};

struct Photons {
  Real field[Bank::kFields];

  WAMBTE_FN Photons(const Bank& bank, int first) {
    for (int f = 0; f < Bank::kFields; ++f) field[f] = load(bank.field[f] + first);
  }
  WAMBTE_FN Real3 triple(int f) const { return {field[f], field[f + 1], field[f + 2]}; }
  WAMBTE_FN void set(int f, const Real3& a) {
    field[f] = a.x;
    field[f + 1] = a.y;
    field[f + 2] = a.z;
  }
  WAMBTE_FN void append(Int mask, Bank& bank) const {
    const int end = bank.count;
#if WAMBTE_LANES == 16
    const __mmask16 chosen = to_mask(mask);
    for (int f = 0; f < Bank::kFields; ++f)
      store(bank.field[f] + end, _mm512_maskz_compress_ps(chosen, field[f]));
    bank.count = end + __builtin_popcount(chosen);
#else
    if (!any(mask)) return;
    std::int32_t order[kLanes + 1] = {};
    int chosen = 0;
    for (int lane = 0; lane < kLanes; ++lane) {
      order[chosen] = lane;
      chosen -= mask[lane];
    }
    for (int f = 0; f < Bank::kFields; ++f) store(bank.field[f] + end, permuted(field[f], load(order)));
    bank.count = end + chosen;
#endif
  }

  static WAMBTE_FN Real permuted(Real x, Int order) {
#if WAMBTE_LANES == 8
    return _mm256_permutevar8x32_ps(x, same_bits<__m256i>(order));
#else
    Real out{};
    for (int lane = 0; lane < kLanes; ++lane) out[lane] = x[order[lane]];
    return out;
#endif
  }
};

WAMBTE_FN Int cell(const mc::Voxels& cells, int axis, Real mm) {
  return to_int(clamp(mm * cells.per_mm[axis], 0, static_cast<float>(cells.size[axis] - 1)));
}

WAMBTE_FN Int index_of(const mc::Voxels& cells, Int x, Int y, Int z) {
  return (z * cells.size[1] + y) * cells.size[0] + x;
}

WAMBTE_FN Int index_at(const mc::Voxels& cells, const Real3& p) {
  return index_of(cells, cell(cells, 0, p.x), cell(cells, 1, p.y), cell(cells, 2, p.z));
}

WAMBTE_FN Real density(const mc::Voxels& cells, Int mask, Int index, int material) {
  const Int word = gather_where(mask, plane_of(cells, material / 2), index);
  return material % 2 == 0 ? low_number(word) : high_number(word);
}

WAMBTE_FN Real attenuation(const mc::Spectra& t, const mc::Voxels& cells, Int mask, Int index, Int row) {
  Real sum{};
  for (int m = 0; m < t.materials; m += 2) {
    const Int word = gather_where(mask, plane_of(cells, m / 2), index);
    sum += low_number(word) * gather(t.coefficients, row + 3 * m) +
           high_number(word) * gather(t.coefficients, row + 3 * m + 3);
  }
  return sum;
}

/// One axis of a flight. A point counts as in the cell that it is about to enter, so that none sticks at a
/// wall.
struct Leg {
  Real start, direction, nudge{};

  WAMBTE_FN Leg(const Bank& bank, int i, int axis, float nudge_mm)
      : start(load(bank.field[Bank::kX + axis] + i)), direction(load(bank.field[Bank::kDx + axis] + i)) {
    direction = abs(direction) < 1e-12F ? splat(1e-12F) : direction;
    nudge = direction > 0.F ? splat(nudge_mm) : splat(-nudge_mm);
  }
  WAMBTE_FN Real at(Real flown) const { return start + direction * flown; }
  WAMBTE_FN Real ahead(Real flown) const { return at(flown) + nudge; }
  WAMBTE_FN Real wall(Int brick, float brick_mm) const {
    return (to_real(direction > 0.F ? brick + 1 : brick) * brick_mm - start) * reciprocal(direction);
  }
  WAMBTE_FN Int inside(Real flown, float extent_mm) const {
    return (ahead(flown) > 0.F) & (ahead(flown) < extent_mm);
  }
};

/// One step of Woodcock's tracking for a bank: to a brick's wall or to a tentative collision, whichever comes
/// first. Each stage is a loop of its own, short enough for the processor to overlap several vectors.
struct Step {
  static constexpr int kVectors = mc::kPhotons / kLanes;
  const mc::Spectra& t;
  const mc::Voxels &voxels, &bricks;
  Bank& bank;
  float extent_mm[3], nudge_mm;
  Real wall[kVectors], most[kVectors];
  Int row[kVectors], cell_index[kVectors], tentative[kVectors], inside[kVectors], hit[kVectors];

  WAMBTE_FN void find_bricks(int v) {
    const int i = v * kLanes;
    const Leg x(bank, i, 0, nudge_mm), y(bank, i, 1, nudge_mm), z(bank, i, 2, nudge_mm);
    const Real flown = load(bank.field[Bank::kFlown] + i);
    const Int bx = cell(bricks, 0, x.ahead(flown)), by = cell(bricks, 1, y.ahead(flown));
    const Int bz = cell(bricks, 2, z.ahead(flown));
    wall[v] = min(min(x.wall(bx, bricks.voxel_mm[0]), y.wall(by, bricks.voxel_mm[1])),
                  z.wall(bz, bricks.voxel_mm[2]));
    cell_index[v] = index_of(bricks, bx, by, bz);
    row[v] = energy_bin(t, load(bank.field[Bank::kEnergy] + i)) * (3 * t.materials);
  }

  WAMBTE_FN void find_majorants(int v) { most[v] = attenuation(t, bricks, splat(-1), cell_index[v], row[v]); }

  WAMBTE_FN void move(int v, Real uniform) {
    float* place = bank.field[Bank::kFlown] + static_cast<std::ptrdiff_t>(v) * kLanes;
    const Real flown = load(place);
    const Real end = flown - log2(uniform) * reciprocal(max(most[v], splat(1e-20F)) * mc::kLog2E);
    tentative[v] = end < wall[v];
    store(place, max(min(end, wall[v]), flown));
  }

  WAMBTE_FN void find_voxels(int v) {
    const int i = v * kLanes;
    const Leg x(bank, i, 0, nudge_mm), y(bank, i, 1, nudge_mm), z(bank, i, 2, nudge_mm);
    const Real flown = load(bank.field[Bank::kFlown] + i);
    inside[v] = (lane_index() < bank.count - i) & x.inside(flown, extent_mm[0]) &
                y.inside(flown, extent_mm[1]) & z.inside(flown, extent_mm[2]);
    cell_index[v] = index_at(voxels, {x.at(flown), y.at(flown), z.at(flown)});
  }

  WAMBTE_FN void try_collisions(int v, Real uniform) {
    hit[v] = uniform * most[v] < attenuation(t, voxels, inside[v] & tentative[v], cell_index[v], row[v]);
  }
};

/// The momentum transfer whose running integral of F^2 is `share`, as q squared.
WAMBTE_FN Real draw_transfer(const mc::Spectra& t, Int first, Int last, Real share, Real within) {
  Int bin{};
  for (int step = 2048; step > 0; step /= 2) {
    const Int next = min(bin + step, last);
    bin = gather(t.bound, first + max(next - 1, splat(0))) < share ? next : bin;
  }
  const Real low = from_bits((bin + mc::kFirstTransferBin) << mc::kTransferShift);
  return low + within * (from_bits(to_bits(low) + (1 << mc::kTransferShift)) - low);
}

/// One minus the cosine of the scattering angle, by rejection: Compton's from an even spread under the
/// largest S(q), and Rayleigh's from F(q)^2 under Thomson's factor.
WAMBTE_FN Real draw_versine(const mc::Spectra& t, Int open, Int shape, Real energy, LaneRandom& random) {
  static_assert(mc::kTransferBins <= 4096);
  const Int coherent = (shape & 1) == 1, first = shape * mc::kTransferBins;
  const Int last = transfer_bin(energy, splat(2.F));
  const Real bound = gather(t.bound, first + last);
  const Real alpha = coherent ? splat(0.F) : energy * mc::kPerElectronKev;
  Real versine{};
  while (any(open)) {
    const Real pick = random.uniform();
    Real trial = 2.F * pick;
    if (any(open & coherent)) {
      const Real transfer = draw_transfer(t, first, last, pick * bound, random.uniform());
      trial = coherent ? transfer * reciprocal(energy * energy * mc::kTransferPerKev2) : trial;
    }
    const Real factor = coherent ? bound : gather(t.shape, first + transfer_bin(energy, trial));
    const Real value = angular_factor(reciprocal(1.F + alpha * trial), trial) * factor;
    const Int taken = open & (trial <= 2.F) & (2.F * random.uniform() * bound <= value);
    versine = taken ? trial : versine;
    open &= ~taken;
  }
  return versine;
}

WAMBTE_FN Real3 turned(const Real3& d, Real versine, Real uniform) {
  const Real h = (uniform - 0.5F) * 3.14159265F, h2 = h * h;  // Half the azimuth.
  const Real sine = h * (1.F - h2 * (1.F / 6 - h2 * (1.F / 120 - h2 * (1.F / 5040 - h2 * (1.F / 362880)))));
  const Real cosine = 1.F - h2 * (0.5F - h2 * (1.F / 24 - h2 * (1.F / 720 - h2 * (1.F / 40320))));
  const Real sideways = sqrt(max(versine * (2.F - versine), splat(0.F)));
  // Two normals to d with no special case at the poles (Duff et al., 2017).
  const Real sign = d.z < 0.F ? splat(-1.F) : splat(1.F), a = -reciprocal(sign + d.z), b = d.x * d.y * a;
  const Real3 first{1.F + sign * d.x * d.x * a, sign * b, -sign * d.x}, second{b, sign + d.y * d.y * a, -d.y};
  const Real3 out = d * (1.F - versine) + first * (sideways * (1.F - 2.F * sine * sine)) +
                    second * (sideways * 2.F * sine * cosine);
  return out * (1.5F - 0.5F * dot(out, out));
}

}  // namespace

void fly_photons(const mc::Spectra& t, const mc::Voxels& voxels, const mc::Voxels& bricks, mc::Flock& flock) {
  LaneRandom random(flock);
  Step step{t, voxels, bricks, flock.flying, {}, 0, {}, {}, {}, {}, {}, {}, {}};
  for (int axis = 0; axis < 3; ++axis) {
    step.extent_mm[axis] = static_cast<float>(voxels.size[axis]) * voxels.voxel_mm[axis];
    step.nudge_mm += 1e-6F * step.extent_mm[axis];
  }
  while (flock.flying.count > 0) {
    const int count = flock.flying.count, vectors = (count + kLanes - 1) / kLanes;
    for (int v = 0; v < vectors; ++v) step.find_bricks(v);
    for (int v = 0; v < vectors; ++v) step.find_majorants(v);
    for (int v = 0; v < vectors; ++v) step.move(v, random.uniform());
    for (int v = 0; v < vectors; ++v) step.find_voxels(v);
    for (int v = 0; v < vectors; ++v) step.try_collisions(v, random.uniform());
    flock.flying.count = 0;
    for (int v = 0; v < vectors; ++v) {
      Photons p(flock.flying, v * kLanes);
      const Real3 direction = p.triple(Bank::kDx);
      const Int left = (lane_index() < count - v * kLanes) & ~step.inside[v];
      const Int towards = dot(direction, splat3(flock.heading)) > flock.least_cosine;
      p.append(step.inside[v] & ~step.hit[v], flock.flying);
      p.append(left & towards & (p.field[Bank::kPart] >= 0.F), flock.escaped);
      p.set(Bank::kX, p.triple(Bank::kX) + direction * p.field[Bank::kFlown]);
      p.append(step.hit[v], flock.collided);
    }
  }
  random.save(flock);
}

void scatter_photons(const mc::Spectra& t, const mc::Voxels& voxels, mc::Flock& flock) {
  LaneRandom random(flock);
  for (int i = 0; i < flock.collided.count; i += kLanes) {
    Photons p(flock.collided, i);
    Int live = lane_index() < flock.collided.count - i;
    Real energy = p.field[Bank::kEnergy];
    const Int voxel = index_at(voxels, p.triple(Bank::kX)), row = energy_bin(t, energy) * (3 * t.materials);

    // Each process of each material takes the choice from those before it, by its share of the sum so far.
    Real total{}, scatter{};
    Int shape{};
    for (int m = 0; m < t.materials; ++m) {
      const Real steps = density(voxels, live, voxel, m);
      if (!any(steps > 0.F)) continue;
      total += steps * gather(t.coefficients, row + 3 * m);
      for (int process = 0; process < 2; ++process) {
        const Real part = steps * gather(t.coefficients, row + (3 * m + 1 + process));
        scatter += part;
        shape = random.uniform() * scatter < part ? splat(2 * m + process) : shape;
      }
    }
    // Where nothing absorbs, the integrals can pass the tabulated total by a few parts in a thousand.
    const Real survival = scatter * reciprocal(max(total, splat(1e-30F)));
    live &= (flock.absorbs ? random.uniform() : splat(0.F)) < survival;
    p.field[Bank::kWeight] *= flock.absorbs ? max(survival, splat(1.F)) : survival;

    const Real versine = draw_versine(t, live, shape, energy, random);
    energy = (shape & 1) == 1 ? energy : energy * reciprocal(1.F + energy * mc::kPerElectronKev * versine);
    p.set(Bank::kDx, turned(p.triple(Bank::kDx), versine, random.uniform()));
    p.field[Bank::kEnergy] = energy;
    p.field[Bank::kPart] = to_real(p.field[Bank::kPart] < 0.F ? shape & 1 : splat(mc::kMultiple));
    p.field[Bank::kFlown] = Real{};
    p.append(live & (energy >= t.lowest_kev), flock.flying);
  }
  flock.collided.count = 0;
  random.save(flock);
}

}  // namespace wambte::WAMBTE_ISA
