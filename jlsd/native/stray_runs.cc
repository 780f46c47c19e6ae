// The twin of stray_runs.py, which explains it. The tests compare the two.
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "exports.h"

// `out` holds zeros.
JLSD_EXPORT int64_t jlsd_stray_runs(const double* residual, const double* scatter,
                                    const int64_t* order, int64_t size, double* out) {
  const auto side = [=](int64_t k) {
    return std::abs(residual[k]) > (1 + 1e-6) * scatter[k] ? (residual[k] > 0 ? 1 : -1) : 0;
  };
  const auto excess = [=](int64_t k) {
    return std::abs(residual[k]) / std::max(6 * scatter[k], residual[k] > 0 ? 0.03 : 0.05);
  };
  const auto is_edge = [=](int64_t k) { return k == 0 || k == size || order[k] != order[k - 1]; };
  int64_t runs = 0;
  for (int64_t far = 0; far < size; ++far) {
    if (!(std::abs(residual[far]) > 6 * scatter[far] && excess(far) > 1)) continue;
    const int sign = side(far);
    int64_t start = far, stop = far + 1;
    while (!is_edge(start) && side(start - 1) == sign) --start;
    while (!is_edge(stop) && side(stop) == sign) ++stop;
    double peak = 0;
    for (int64_t k = far; k < stop; ++k) {
      const double wide = std::min(excess(k - !is_edge(k)), excess(k + !is_edge(k + 1)));
      peak = std::max(peak, sign < 0 ? std::min(excess(k), wide) : excess(k));
    }
    const bool is_step = (stop - start >= 6 || is_edge(start) || is_edge(stop)) &&
                         std::max(excess(start), excess(stop - 1)) > 0.8 * peak;
    if (peak > 1 && !is_step) {
      std::fill(out + start, out + stop, sign);
      ++runs;
    }
    far = stop - 1;
  }
  return runs;
}
