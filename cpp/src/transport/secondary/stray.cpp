#include "transport/secondary/stray.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/resample.hpp"
#include "volume/lattice.hpp"

namespace wambte {
namespace {

constexpr double kPoseStep = 0.005;  // Of the distance to the panel.
constexpr std::size_t kMostPoses = 12;
constexpr int kMapRays = 5000;
constexpr std::size_t kMapBlocks = 400000;
constexpr int kFinerThanNodes = 4;

// Linear interpolation between samples 0 to count - 1, and level beyond them.
struct Between {
  Between(float at, int count) {
    const float place = std::clamp(at, 0.F, static_cast<float>(count - 1));
    low = static_cast<int>(place);
    high = std::min(low + 1, count - 1);
    share = place - static_cast<float>(low);
  }
  int low, high;
  float share;
};

template <class Value>
auto bilinear(const Between& x, const Between& y, int columns, Value value) {
  const auto row = [&](int j) {
    return value(j * columns + x.low) * (1 - x.share) + value(j * columns + x.high) * x.share;
  };
  return row(y.low) * (1 - y.share) + row(y.high) * y.share;
}

// The object's transmission along the rays from the source, over the collimated field and the panel.
class Shadowgraph {
 public:
  Shadowgraph(const Panel& panel, const Arrivals& arrivals, const OwnedLevel& level,
              const std::vector<ByBand>& attenuation) {
    std::array<double, 4> range = panel.field_mm;
    for (const Arrivals::Node& node : arrivals.nodes) {
      const double a = node.at.a, b = node.at.b;
      range = {std::min(range[0], a), std::max(range[1], a), std::min(range[2], b), std::max(range[3], b)};
    }
    const double pitch_mm = std::sqrt((range[1] - range[0]) * (range[3] - range[2]) / kMapRays);
    for (std::size_t side = 0; side < 2; ++side) {
      const double length = range[2 * side + 1] - range[2 * side];
      size_[side] = static_cast<int>(std::clamp(length / pitch_mm, 2.0, 256.0));
      first_mm_[side] = static_cast<float>(range[2 * side]);
      per_mm_[side] = static_cast<float>((size_[side] - 1) / length);
    }
    const LevelTracer tracer(level);
    std::vector<float> thickness(attenuation.size());
    for (int j = 0; j < size_[1]; ++j) {
      for (int i = 0; i < size_[0]; ++i) {
        const Vec3 end = panel.plane_point(first_mm_[0] + static_cast<float>(i) / per_mm_[0],
                                           first_mm_[1] + static_cast<float>(j) / per_mm_[1]);
        tracer.trace(to_point(panel.source), to_point(end), thickness.data());
        ByBand& passed = passed_.emplace_back();
        for (std::size_t m = 0; m < thickness.size(); ++m) passed += attenuation[m] * thickness[m];
        for (float& value : passed.of) value = scalar::transmission(value);
      }
    }
  }

  [[nodiscard]] ByBand at(float a, float b) const {
    return bilinear({(a - first_mm_[0]) * per_mm_[0], size_[0]}, {(b - first_mm_[1]) * per_mm_[1], size_[1]},
                    size_[0], [&](int i) { return passed_[i]; });
  }
  /// The nearest ray's, for where many are summed.
  [[nodiscard]] const ByBand& near(float a, float b) const {
    const auto index = [&](float mm, std::size_t side) {
      return Between((mm - first_mm_[side]) * per_mm_[side] + 0.5F, size_[side]).low;
    };
    return passed_[index(b, 1) * size_[0] + index(a, 0)];
  }

 private:
  std::array<int, 2> size_{};
  std::array<float, 2> first_mm_{}, per_mm_{};
  std::vector<ByBand> passed_;
};

// The share of the way from a node's shadow to that of a place of scatter at which the photon meets the
// object.
float parallax(float depth, float object_depth) {
  return depth >= object_depth ? 1.F : depth * (1 - object_depth) / (object_depth * (1 - depth));
}

// The air's signal at a node. What meets the object near the node's own ray follows the object's shadow,
// which is sharper than the nodes are apart, so it is left for a finer lattice to attenuate.
struct FromAir {
  FromAir(const Arrivals::Node& node, const Shadowgraph& shadow, float object_depth, float near_mm) {
    ByBand passed, early;
    for (const auto& [origin, signal] : node.air) {
      const float k = parallax(origin.depth, object_depth), da = k * (origin.a - node.at.a),
                  db = k * (origin.b - node.at.b);
      const float root = std::max(1 - (da * da + db * db) / (near_mm * near_mm), 0.F), share = root * root;
      near += signal * share;
      passed += signal * shadow.near(node.at.a + da, node.at.b + db) * (1 - share);
      if (k < 1) early += signal;
    }
    far = passed.sum();
    before = early.sum();
  }
  ByBand near;
  float far, before;  // The last is all that scatters before the object, were it clear.
};

}  // namespace

StrayRadiation::StrayRadiation(const Tables& tables, const Thickness& typical)
    : around_(surroundings_of(tables)), bands_(around_), attenuation_(bands_.attenuation(tables, typical)) {}

std::shared_ptr<const Arrivals> StrayRadiation::arrivals(const Panel& panel, const Executor& executor,
                                                         float& scale) const {
  const long steps = std::lround(std::log(panel.distance_mm) / kPoseStep);
  const double distance_mm = std::exp(static_cast<double>(steps) * kPoseStep),
               step_mm = kPoseStep * distance_mm;
  const Vec3 central = panel.foot - panel.source;
  const Pose pose{steps, std::lround(dot(central, panel.u) / step_mm),
                  std::lround(dot(central, panel.v) / step_mm)};
  scale = static_cast<float>(std::pow(distance_mm / panel.distance_mm, 2));
  const std::lock_guard lock(mutex_);
  if (const auto found = known_.find(pose); found != known_.end()) return found->second;
  if (known_.size() == kMostPoses) known_.clear();
  const std::array<double, 2>& offset = panel.detector.offset_mm;
  const Vec3 centre{static_cast<double>(pose[1]) * step_mm + offset[0],
                    static_cast<double>(pose[2]) * step_mm + offset[1], distance_mm};
  const Panel rounded(panel.detector, {{}, centre, {1, 0, 0}, {0, 1, 0}});
  const auto made = std::make_shared<const Arrivals>(around_, bands_, rounded, executor);
  return known_[pose] = made;
}

StrayRadiation::Result StrayRadiation::on_lattice(const Panel& panel, const std::vector<OwnedLevel>& levels,
                                                  std::array<int, 2> size, const Executor& executor) const {
  float scale = 1;
  const std::shared_ptr<const Arrivals> shared = arrivals(panel, executor, scale);
  const std::vector<Arrivals::Node>& nodes = shared->nodes;
  const Shadowgraph shadow(panel, *shared, finest_within(levels, kMapBlocks), attenuation_);
  const Block whole = scalar::block_at(levels.back(), 0, 0, 0);
  const Vec3 middle = Vec3{whole.centroid[0], whole.centroid[1], whole.centroid[2]} - panel.source;
  const auto object_depth = static_cast<float>(
      whole.density > 0 ? std::clamp(dot(middle, panel.normal) / panel.distance_mm, 0.01, 0.99) : 0.5);
  const auto near_mm = static_cast<float>(shared->spacing_mm), blur_mm = near_mm / 4;
  std::vector<FromAir> air;
  air.reserve(nodes.size());
  for (const Arrivals::Node& node : nodes) air.emplace_back(node, shadow, object_depth, near_mm);

  const auto [columns, rows] = shared->size;
  const std::array<int, 2> fine{std::min(size[0], kFinerThanNodes * (columns - 1) + 1),
                                std::min(size[1], kFinerThanNodes * (rows - 1) + 1)};
  Result result{};
  double stray_on_object = 0, beam_on_object = 1e-300;
  for (int i = 0; i < fine[0]; ++i) {
    const Between x(static_cast<float>(node_pixel(i, fine[0], columns)), columns);
    for (int j = 0; j < fine[1]; ++j) {
      const Between y(static_cast<float>(node_pixel(j, fine[1], rows)), rows);
      const auto here = [&, count = columns](auto value) { return bilinear(x, y, count, value); };
      const float a = here([&](int n) { return nodes[n].at.a; }),
                  b = here([&](int n) { return nodes[n].at.b; });
      const ByBand blurred = (shadow.at(a - blur_mm, b) + shadow.at(a + blur_mm, b) +
                              shadow.at(a, b - blur_mm) + shadow.at(a, b + blur_mm)) *
                             0.25F;
      ByBand passed = here([&](int n) { return air[n].near; }) * blurred;
      float on_object = here([&](int n) { return air[n].before; });
      for (std::size_t patch = 0; patch < shared->patches.size(); ++patch) {
        const Origin& from = shared->patches[patch];
        const float k = parallax(from.depth, object_depth);
        const ByBand signal = here([&](int n) { return nodes[n].bowtie[patch]; });
        passed += signal * shadow.at(a + k * (from.a - a), b + k * (from.b - b));
        // The object is nearer to the bowtie, against its distance from the source, than the panel is.
        if (k < 0.5F) on_object += signal.sum() / ((1 - k) * (1 - k));
      }
      const float signal = scale * (passed.sum() + here([&](int n) { return air[n].far; }));
      std::array<float, 3> parts{};
      for (std::size_t part = 0; part < 3; ++part)
        parts[part] = std::max(here([&](int n) { return nodes[n].parts[part]; }), 0.F);
      for (std::size_t part = 0; part < 3; ++part)
        result.parts[part].push_back(signal * (parts[part] / (parts[0] + parts[1] + parts[2] + 1e-37F)));
      // A ray's scatter grows with its optical depth, and fades by about half of it.
      const float root = std::sqrt(blurred.of[bands_.middle]), scatters = root * (1 - root);
      stray_on_object += scatters * on_object;
      beam_on_object += scatters * here([&](int n) { return nodes[n].beam; });
    }
  }
  for (std::vector<float>& part : result.parts)
    part = resample_transposed(part.data(), interpolation(fine[0], size[0], 4),
                               interpolation(fine[1], size[1], 4));
  // An object that the beam barely meets is lit mainly by stray photons, which this share cannot stand for.
  result.gain = static_cast<float>(std::min(stray_on_object / beam_on_object, 0.5));
  return result;
}

}  // namespace wambte
