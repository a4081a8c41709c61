// The CPU loops over the shared transport physics.
#include "cpu/lanes.hpp"
#include "physics/grid.hpp"
