// Loops over the materials of each voxel, which are several times faster where their length is a constant.
#pragma once

#include <type_traits>

namespace wambte {

/// Calls run(count), with a type that holds `count` as a constant if it is a usual one.
template <class Run>
void with_materials(int count, Run run) {
  if (count == 1) return run(std::integral_constant<int, 1>());
  if (count == 2) return run(std::integral_constant<int, 2>());
  if (count == 3) return run(std::integral_constant<int, 3>());
  run(count);
}

}  // namespace wambte
