// From the C API's structs to the C++ API's. Each function throws InputError for a null or ill-sized one.
#pragma once

#include <string>
#include <vector>

#include "wambte/wambte.h"
#include "wambte/wambte.hpp"

namespace wambte::api {

template <class T>
T& required(T* pointer, const char* name) {
  if (pointer == nullptr) throw InputError(std::string(name) + " is NULL");
  return *pointer;
}

Detector from_c(const wambte_detector* given);
Orbit from_c(const wambte_orbit* given);
VoxelGrid from_c(const wambte_voxel_grid* given);
Object from_c(const wambte_object* given);
/// Null gives the defaults.
Options from_c(const wambte_options* given);
wambte_estimate from_c(const wambte_estimate* given);
wambte_correction from_c(const wambte_correction* given);
wambte_correction_report from_c(const wambte_correction_report* given);
std::vector<View> from_c(const wambte_view* views, std::size_t count);
OnProgress from_c(wambte_progress progress, void* user);

void to_c(Vec3 a, double* out);
wambte_view to_c(const View& view);
wambte_detector to_c(const Detector& detector);
wambte_voxel_grid to_c(const VoxelGrid& grid);

}  // namespace wambte::api
