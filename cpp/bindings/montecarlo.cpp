#include <mutex>

#include "convert.hpp"
#include "montecarlo/monte_carlo.hpp"
#include "simd/turns.hpp"

namespace wambte::bindings {
namespace {

/// Python threads may share one object; their calls take turns.
struct Shared {
  Shared(Tables tables, const Object& object, const Detector& detector, int threads, Isa isa)
      : monte_carlo(std::move(tables), object, detector, threads, isa) {}

  template <class Work>
  auto without_gil(Work work) {
    const py::gil_scoped_release release;
    const std::lock_guard turn(turns);
    return work(monte_carlo);
  }

  mc::MonteCarlo monte_carlo;
  Turns turns{"plan"};
};

Doubles flat(const std::vector<double>& values) {
  return Doubles(static_cast<py::ssize_t>(values.size()), values.data());
}

}  // namespace

void bind_montecarlo(py::module_& module) {
  py::class_<Shared>(module, "MonteCarlo")
      .def(py::init([](const py::object& scanner, const py::object& tables, const py::object& grid,
                       const std::vector<Floats>& densities, int threads, const std::string& isa) {
        Tables physics = to_tables(tables);
        const Object object = to_object(grid, densities);
        const Detector detector = to_detector(scanner);
        const py::gil_scoped_release release;
        return std::make_unique<Shared>(std::move(physics), object, detector, threads, choose_isa(isa));
      }))
      .def("run",
           [](Shared& self, const Doubles& vectors, std::int64_t histories, std::uint64_t seed, bool forced,
              std::array<int, 2> block, const py::object& progress) {
             const View view = to_views(vectors).at(0);
             const mc::Tally tally = self.without_gil([&](mc::MonteCarlo& m) {
               return m.run(view, {histories, seed, forced, block}, to_progress(progress));
             });
             return py::make_tuple(flat(tally.parts), flat(tally.variance), flat(tally.block_variance));
           })
      .def("open_beam", [](Shared& self, const Doubles& vectors) {
        const View view = to_views(vectors).at(0);
        const py::object none = py::none();
        return flat(
            self.without_gil([&](mc::MonteCarlo& m) { return m.open_beam(view, to_progress(none)); }));
      });
}

}  // namespace wambte::bindings
