#include "montecarlo/monte_carlo.hpp"

#include <utility>

#include "montecarlo/estimator.hpp"
#include "wambte/error.hpp"

namespace wambte::mc {
namespace {

/// Enough for a standard error that is itself right to an eighth.
constexpr std::int64_t kBatches = 32;

/// The variance of the mean history, from the sums of batches of any size.
class Spread {
 public:
  explicit Spread(std::size_t cells) : sum_(cells), squares_(cells) {}

  void add(std::size_t cell, double signal, double per_history) {
    sum_[cell] += signal;
    squares_[cell] += signal * signal * per_history;
  }

  [[nodiscard]] std::vector<double> variance(double histories, double batches) && {
    for (std::size_t i = 0; i < sum_.size(); ++i) {
      const double about_mean = std::max(squares_[i] - sum_[i] * sum_[i] / histories, 0.0);
      squares_[i] = (batches > 1 ? about_mean / (batches - 1) : squares_[i]) / histories;
    }
    return std::move(squares_);
  }

 private:
  std::vector<double> sum_, squares_;
};

class Accumulator {
 public:
  Accumulator(const Detector& detector, const std::array<int, 2>& block)
      : columns_(detector.columns),
        rows_(detector.rows),
        block_(block),
        across_((columns_ - 1) / block[0] + 1),
        parts_(kParts * rows_ * columns_),
        blocks_(across_ * ((rows_ - 1) / block[1] + 1)),
        pixel_spread_(rows_ * columns_),
        block_spread_(blocks_.size()) {}

  void add(const std::vector<double>& parts, std::int64_t histories) {
    const double per_history = 1 / static_cast<double>(histories);
    const std::size_t pixels = rows_ * columns_;
    for (std::size_t row = 0, pixel = 0; row < rows_; ++row) {
      double* block = &blocks_[row / block_[1] * across_];
      for (std::size_t column = 0; column < columns_; ++block) {
        for (const std::size_t end = std::min(column + block_[0], columns_); column < end;
             ++column, ++pixel) {
          const double signal = parts[pixel] + parts[pixels + pixel] + parts[2 * pixels + pixel];
          pixel_spread_.add(pixel, signal, per_history);
          *block += signal;
        }
      }
    }
    for (std::size_t i = 0; i < blocks_.size(); ++i)
      block_spread_.add(i, std::exchange(blocks_[i], 0), per_history);
    for (std::size_t i = 0; i < parts.size(); ++i) parts_[i] += parts[i];
  }

  Tally finish(double histories, double batches) && {
    for (double& signal : parts_) signal /= histories;
    return {std::move(parts_), std::move(pixel_spread_).variance(histories, batches),
            std::move(block_spread_).variance(histories, batches)};
  }

 private:
  std::size_t columns_, rows_;
  std::array<int, 2> block_;
  std::size_t across_;
  std::vector<double> parts_, blocks_;
  Spread pixel_spread_, block_spread_;
};

}  // namespace

MonteCarlo::MonteCarlo(Tables tables, const Object& object, const Detector& detector, int threads, Isa isa)
    : tables_(std::move(tables)),
      detector_(detector),
      medium_(tables_, object),
      interactions_(tables_, medium_.density_steps()),
      outside_(has_surroundings(tables_) ? std::make_unique<Outside>(tables_) : nullptr),
      isa_(isa),
      pool_(threads) {
  validate(detector);
}

Exposure MonteCarlo::expose(const View& view) const {
  validate(view);
  return {tables_, interactions_, medium_, outside_.get(), detector_, view};
}

Tally MonteCarlo::run(const View& view, const Run& run, const std::function<void(double)>& progress) {
  if (run.histories < 1 || std::min(run.block[0], run.block[1]) < 1) {
    throw InputError("Monte Carlo needs at least one history, and blocks of at least one pixel");
  }
  const Exposure exposure = expose(view);
  const auto estimator = (run.forced_detection ? make_forced : make_analog)(exposure, isa_);
  const auto stray = outside_ && !run.forced_detection ? make_stray(exposure, isa_) : nullptr;
  const std::int64_t batches = std::min(kBatches, run.histories);
  const auto size = [&](std::int64_t batch) { return (run.histories + batch) / batches; };
  std::int64_t first = 0;
  const Executor executor =
      pool_.executor([&] { progress(static_cast<double>(first) / static_cast<double>(batches)); });

  // Batches run in waves and are added in order. A wave's images take about 256 MB at most.
  const std::size_t values = kParts * exposure.pixels();
  const auto fitting = static_cast<std::int64_t>(std::max<std::size_t>((std::size_t{1} << 25U) / values, 1));
  const std::int64_t wave = std::min({batches, fitting, std::int64_t{4} * executor.threads()});
  std::vector<std::vector<double>> images(wave);
  Accumulator sums(detector_, run.block);
  for (; first < batches; first += wave) {
    const std::int64_t count = std::min(wave, batches - first);
    executor.run(count, [&](std::size_t i, const Executor& inner) {
      const std::int64_t number = first + static_cast<std::int64_t>(i);
      images[i].assign(values, 0);
      Batch batch{size(number), Random(run.seed, number + 1), images[i].data()};
      estimator->run(batch, inner);
      if (stray) stray->run(batch, inner);
    });
    for (std::int64_t i = 0; i < count; ++i) sums.add(images[i], size(first + i));
  }
  return std::move(sums).finish(static_cast<double>(run.histories), static_cast<double>(batches));
}

std::vector<double> MonteCarlo::open_beam(const View& view, const std::function<void(double)>& progress) {
  const Exposure exposure = expose(view);
  std::vector<double> image(exposure.pixels());
  mc::open_beam(exposure, pool_.executor([&] { progress(0); }), image.data());
  return image;
}

}  // namespace wambte::mc
