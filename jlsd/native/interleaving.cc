// Interleave the pixels of spectra on one grid, as project() takes them.
#include <cmath>

#include "exports.h"
#include "kernels.h"
#include "vectors.h"

namespace {

using namespace jlsd;

struct Interleaving {
  const double* const* spectra;
  const int64_t* pixels;
  const double* scale;
  int64_t rows;
  bool intensity;
  double* y;
  double* totals;

  // Eight at a time fill a cache line, and are few enough streams for the prefetcher.
  template <int Lanes>
  JLSD_INLINE void run() {
    const double level = intensity ? 1 : 0, sign = intensity ? -1 : 1;
    for (int half = 0; half < kBundle; half += 8) {
      const double* from[8];
      for (int n = 0; n < 8; ++n) from[n] = spectra[half + n];
      Four sums[2] = {}, least[2] = {{1, 1, 1, 1}, {1, 1, 1, 1}};
      for (int64_t row = 0; row < rows; ++row) {
        const int64_t p = pixels[row];
        // Each spectrum in turn asks for a cache line, across any gap between the pixels.
        __builtin_prefetch(spectra[half + row % 8] + pixels[row + 96 < rows ? row + 96 : row]);
#pragma GCC unroll 2
        for (int n = 0; n < 2; ++n) {
          const Four value = {from[4 * n][p], from[4 * n + 1][p], from[4 * n + 2][p],
                              from[4 * n + 3][p]};
          const Four scaled = (level + sign * value) * scale[row];
          vector_at<4>(y + row * kBundle + half + 4 * n).lanes = scaled;
          sums[n] += scaled * scaled;
          least[n] = value < least[n] ? value : least[n];
        }
      }
      for (int n = 0; n < 8; ++n) {
        totals[half + n] += intensity && least[n / 4][n % 4] <= 0 ? NAN : sums[n / 4][n % 4];
      }
    }
  }
};

}  // namespace

// Write Y/σ into the first `rows` of y, (bundles, room, kBundle), and add its squares to totals,
// (bundles × kBundle), or NaN for a spectrum with I ≤ 0. Each of the spectra has `length` pixels.
// Returns false, having done nothing, if a row or a pixel is out of range.
JLSD_EXPORT bool jlsd_interleave(const double* const* spectra, int64_t bundles, int64_t length,
                                 const int64_t* pixels, const double* scale, int64_t rows,
                                 bool intensity, double* y, int64_t room, double* totals) {
  bool sound = rows <= room;
  for (int64_t row = 0; row < rows; ++row) sound &= pixels[row] >= 0 && pixels[row] < length;
  for (int64_t bundle = 0; sound && bundle < bundles; ++bundle) {
    const int64_t first = bundle * kBundle;
    Interleaving work = {spectra + first, pixels,           scale,         rows,
                         intensity,       y + first * room, totals + first};
    run_with(best_instructions(), work);
  }
  return sound;
}
