// Where a line falls among the bins, as seen from a pixel. This matches entries() in layout.py.
#pragma once

#include <algorithm>

#include "kernels.h"
#include "vectors.h"

namespace jlsd {

constexpr double kLightSpeed = 299792.458;  // km/s

// For one pixel and `size` lines: the gap between two bins that each falls in, and the upper bin's
// share. Whatever the input, the gaps are in range.
JLSD_INLINE void locate(const Geometry& geometry, double pixel, const double* __restrict line,
                        int size, int32_t* __restrict gap, double* __restrict share) {
  const double* grid = geometry.velocity;
  const int last = static_cast<int>(geometry.bins) - 1;
  const double origin = grid[0], density = last / (grid[last] - grid[0]), top = last;
  if (geometry.uniform) {
    for (int k = 0; k < size; ++k) {
      const double speed = (pixel - line[k]) / line[k] * kLightSpeed;
      double position = (speed - origin) * density;
      position = position > 0 ? position : 0;
      position = position < top ? position : top;
      const int below = static_cast<int>(position);
      gap[k] = below < last - 1 ? below : last - 1;
      share[k] = position - gap[k];
    }
  } else {
    for (int k = 0; k < size; ++k) {
      share[k] = (pixel - line[k]) / line[k] * kLightSpeed;
      gap[k] = 0;
    }
    // Bisection with no branch, and for all lines at once, so that their searches overlap.
    for (int left = last; left > 1; left -= left / 2) {
      for (int k = 0; k < size; ++k) gap[k] += (grid[gap[k] + left / 2] <= share[k]) * (left / 2);
    }
    for (int k = 0; k < size; ++k) {
      const double* below = grid + gap[k];
      share[k] = std::clamp((share[k] - below[0]) / (below[1] - below[0]), 0.0, 1.0);
    }
  }
  if (geometry.nearest) {
    for (int k = 0; k < size; ++k) share[k] = share[k] > 0.5 ? 1 : 0;
  }
}

}  // namespace jlsd
