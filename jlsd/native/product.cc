// The model S·M·z of each channel.
#include <algorithm>
#include <vector>

#include "kernels.h"
#include "locate.h"

namespace jlsd {
namespace {

struct Product {
  const System& system;
  const double* z;
  double* model;

  template <int Lanes>
  JLSD_INLINE void run() {
    const Geometry& geometry = system.geometry;
    const int32_t* counts = geometry.count;
    const int32_t most = geometry.rows ? *std::max_element(counts, counts + geometry.rows) : 0;
    std::vector<int32_t> gap(most);
    std::vector<double> share(most), table(4 * system.unknowns());
    // Four channels at a time make a vector. The last is repeated to fill it.
    for (int64_t top = 0; top < system.channels; top += 4) {
      int64_t channel[4];
      for (int n = 0; n < 4; ++n) {
        channel[n] = std::min(top + n, system.channels - 1);
        for (int u = 0; u < system.unknowns(); ++u) {
          table[4 * u + n] = z[channel[n] * system.unknowns() + u];
        }
      }
      for (int64_t row = 0; row < geometry.rows; ++row) {
        const int32_t first = geometry.first[row], count = counts[row];
        locate(geometry, geometry.wavelength[row], geometry.line_wavelength + first, count,
               gap.data(), share.data());
        Four total = {};
        for (int64_t component = 0; component < system.components; ++component) {
          const double* w[4];
          for (int n = 0; n < 4; ++n) {
            w[n] = system.weights_of(system.group_of[channel[n]], component) + first;
          }
          const double* own = &table[4 * component * geometry.bins];
          for (int k = 0; k < count; ++k) {
            const Four lower = vector_at<4>(own + 4 * gap[k]).lanes;
            const Four upper = vector_at<4>(own + 4 * gap[k] + 4).lanes;
            const Four weight = {w[0][k], w[1][k], w[2][k], w[3][k]};
            total += weight * (lower + share[k] * (upper - lower));
          }
        }
        for (int n = 0; n < 4; ++n) {
          const int64_t place = system.group_of[channel[n]] * geometry.rows + row;
          model[channel[n] * geometry.rows + row] = total[n] * system.inverse_sigma[place];
        }
      }
    }
  }
};

}  // namespace

void multiply(const System& system, const double* z, Instructions instructions, double* model) {
  check(system);
  Product product = {system, z, model};
  run_with(instructions, product);
}

}  // namespace jlsd
