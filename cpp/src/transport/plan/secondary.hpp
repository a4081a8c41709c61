// Adds the sources that neither back end solves to a view's fine images: those of transport/secondary.
#pragma once

#include "transport/plan/fine_images.hpp"

namespace wambte {

/// `report` must hold the error of what is in `fine`, and then holds that of the sum. The images of a dark
/// view are given empty.
void add_secondary(const Model& model, const ViewSetup& view, FineImages& fine, ViewReport& report,
                   const Executor& executor);

}  // namespace wambte
