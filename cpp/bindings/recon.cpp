// FDK, and the work on frames.
#include <optional>

#include "convert.hpp"
#include "device.hpp"
#include "recon/fdk.hpp"
#include "recon/mending.hpp"

namespace wambte::bindings {
namespace {

using Window = std::array<int, 4>;
/// An array that is written in place, so it is never converted.
using Output = py::array_t<float, py::array::c_style>;

FrameShape shape_of(const py::array& frames) {
  if (frames.ndim() != 3 || frames.size() == 0)
    throw InputError("frames must have the shape views x rows x columns");
  return {static_cast<std::size_t>(frames.shape(0)), static_cast<int>(frames.shape(1)),
          static_cast<int>(frames.shape(2))};
}

void expect_size(const py::array& array, std::size_t size) {
  if (static_cast<std::size_t>(array.size()) != size) throw InputError("an array does not match the frames");
}

PixelWindow to_window(const Window& w, FrameShape shape) {
  if (std::min({w[0], w[1], w[2], w[3]}) < 0 || w[1] > shape.columns - w[0] || w[3] > shape.rows - w[2]) {
    throw InputError("a window of pixels is not inside the frames");
  }
  return {w[0], w[1], w[2], w[3]};
}

/// Runs work(executor) without the GIL.
template <class Work>
auto on_threads(int threads, Work work) {
  const py::gil_scoped_release released;
  ThreadPool pool(threads);
  return work(pool.executor());
}

std::unique_ptr<Fdk> make_fdk(const py::object& scanner, const py::object& grid, const std::string& filter,
                              double edge_per_mm, double side_margin_mm, double end_margin_mm, int threads,
                              const std::string& isa, const std::string& device) {
  const Detector detector = to_detector(scanner);
  const std::vector<View> views = to_views(scanner.attr("vectors")());
  const VoxelGrid voxels = to_grid(grid);
  const FdkOptions options{filter_window(filter), edge_per_mm, side_margin_mm, end_margin_mm};
  const py::gil_scoped_release released;
  Device used;
  auto fdk = std::make_unique<Fdk>(detector, views, voxels, options,
                                   fdk_backend(choose_device(device), threads, choose_isa(isa), &used));
  tell(used);
  return fdk;
}

void add_frames(Fdk& fdk, const Floats& frames, const py::object& progress) {
  const FrameShape shape = shape_of(frames);
  if (shape.rows != fdk.layout().rows || shape.columns != fdk.layout().columns) {
    throw InputError("the frames do not have the detector's rows and columns");
  }
  const py::gil_scoped_release released;
  fdk.add(frames.data(), shape.frames, to_progress(progress));
}

Floats finish(Fdk& fdk) {
  Floats volume({fdk.layout().size[2], fdk.layout().size[1], fdk.layout().size[0]});
  float* values = volume.mutable_data();
  {
    const py::gil_scoped_release released;
    fdk.finish(values);
  }
  return volume;
}

py::dict coverage(const py::object& scanner, const py::object& grid) {
  const Coverage c =
      FdkGeometry(to_detector(scanner), to_views(scanner.attr("vectors")()), to_grid(grid), {}).coverage;
  return py::dict(py::arg("closed") = c.closed, py::arg("offset") = c.offset, py::arg("arc_deg") = c.arc_deg,
                  py::arg("fan_deg") = c.fan_deg);
}

Window lit(const py::object& scanner) {
  const PixelWindow w = lit_window(to_detector(scanner), to_views(scanner.attr("vectors")()).at(0));
  return {w.first_column, w.columns, w.first_row, w.rows};
}

std::vector<std::array<std::uint64_t, 7>> normalise(const Floats& counts, const Floats& dark,
                                                    const Floats& gain, const Floats& scale, float saturation,
                                                    const Window& window, Output& out, int threads) {
  const FrameShape shape = shape_of(counts);
  expect_size(dark, shape.pixels());
  expect_size(gain, shape.pixels() * (gain.ndim() == 3 ? shape.frames : 1));
  expect_size(scale, shape.frames);
  expect_size(out, counts.size());
  const Calibration calibration{dark.data(),  gain.data(), gain.ndim() == 3,
                                scale.data(), saturation,  to_window(window, shape)};
  float* to = out.mutable_data();
  std::vector<std::array<std::uint64_t, 7>> rows;
  for (const Faults& f : on_threads(threads, [&](const Executor& e) {
         return normalise_frames(counts.data(), shape, calibration, to, e);
       })) {
    rows.push_back({f.dead, f.not_finite, f.zero, f.negative, f.saturated, f.starved, f.empty ? 1U : 0U});
  }
  return rows;
}

std::uint64_t remove(Output& frames, const std::optional<Floats>& scatter, const Window& window, int threads,
                     const std::string& isa) {
  const FrameShape shape = shape_of(frames);
  if (scatter) expect_size(*scatter, frames.size());
  float* values = frames.mutable_data();
  return on_threads(threads, [&](const Executor& e) {
    return remove_scatter(values, scatter ? scatter->data() : nullptr, shape, to_window(window, shape),
                          Corrected::kLineIntegrals, values, choose_isa(isa), e);
  });
}

void resize(const Floats& frames, Output& out, int threads) {
  const FrameShape from = shape_of(frames), to = shape_of(out);
  expect_size(out, from.frames * to.pixels());
  float* values = out.mutable_data();
  on_threads(threads,
             [&](const Executor& e) { resize_frames(frames.data(), from, to.rows, to.columns, values, e); });
}

void map(Output& frames, const Floats& curves, float step, int threads) {
  const FrameShape shape = shape_of(frames);
  if (curves.ndim() != 2 || curves.shape(0) != shape.columns || curves.shape(1) < 2) {
    throw InputError("each column needs a curve of two values or more");
  }
  float* values = frames.mutable_data();
  const auto samples = static_cast<int>(curves.shape(1));
  on_threads(threads,
             [&](const Executor& e) { map_by_column(values, shape, curves.data(), samples, step, e); });
}

}  // namespace

void bind_recon(py::module_& module) {
  py::class_<Fdk>(module, "Fdk").def(py::init(&make_fdk)).def("add", &add_frames).def("finish", &finish);
  module.def("fdk_coverage", &coverage);
  module.def("lit_window", &lit);
  module.def("normalise_frames", &normalise, py::arg("counts"), py::arg("dark"), py::arg("gain"),
             py::arg("scale"), py::arg("saturation"), py::arg("window"), py::arg("out").noconvert(),
             py::arg("threads"));
  module.def("remove_scatter", &remove, py::arg("frames").noconvert(), py::arg("scatter"), py::arg("window"),
             py::arg("threads"), py::arg("isa"));
  module.def("resize_frames", &resize, py::arg("frames"), py::arg("out").noconvert(), py::arg("threads"));
  module.def("map_by_column", &map, py::arg("frames").noconvert(), py::arg("curves"), py::arg("step"),
             py::arg("threads"));
}

}  // namespace wambte::bindings
