// b = MᵀS²Y for many spectra that share M and S.
//
// The entries of a few hundred rows are sorted by gap, so that each bin is summed in registers.
#include <algorithm>
#include <numeric>
#include <vector>

#include "buffer.h"
#include "kernels.h"
#include "locate.h"

namespace jlsd {
namespace {

// A bundle's part of a tile should fit the first-level cache, and its entries the second.
constexpr int64_t kTileRows = 192, kTileEntries = 8192;

class Projection {
 public:
  Projection(const System& system, const double* y, int64_t bundles, double* b)
      : system_(system),
        geometry_(system.geometry),
        y_(y),
        bundles_(bundles),
        b_(b),
        room_(std::accumulate(geometry_.count, geometry_.count + geometry_.rows, kTileEntries,
                              [](int64_t most, int64_t count) { return std::max(most, count); })),
        gap_(room_),
        share_(room_),
        entries_(room_),
        factors_(2 * room_),
        starts_(geometry_.bins + 1) {}

  template <int Lanes>
  JLSD_INLINE void run() {
    std::fill_n(b_, system_.channels * bundles_ * system_.unknowns() * kBundle, 0.0);
    for (int64_t top = 0, end = 0; top < geometry_.rows; top = end) {
      int64_t size = 0;
      for (; end < std::min(geometry_.rows, top + kTileRows); ++end) {
        if (size + geometry_.count[end] > room_) break;
        locate(geometry_, geometry_.wavelength[end],
               geometry_.line_wavelength + geometry_.first[end], geometry_.count[end], &gap_[size],
               &share_[size]);
        size += geometry_.count[end];
      }
      if (size == 0) continue;
      sort_entries(top, end, size);
      for (int64_t channel = 0; channel < system_.channels; ++channel) {
        for (int64_t component = 0; component < system_.components; ++component) {
          weigh(system_.group_of[channel], component, size);
          for (int64_t at = channel * bundles_; at < (channel + 1) * bundles_; ++at) {
            const int64_t next = std::min(at + 1, system_.channels * bundles_ - 1);
            add<Lanes>(y_ + at * geometry_.rows * kBundle,
                       b_ + (at * system_.components + component) * geometry_.bins * kBundle,
                       y_ + (next * geometry_.rows + top) * kBundle, end - top);
          }
        }
      }
    }
  }

 private:
  struct Entry {
    int32_t row, line;
    double share;
  };

  // A counting sort, after which starts_[gap] is where that gap's entries start.
  JLSD_INLINE void sort_entries(int64_t top, int64_t end, int64_t size) {
    std::fill(starts_.begin(), starts_.end(), 0);
    for (int64_t k = 0; k < size; ++k) ++starts_[gap_[k] + 2];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    int64_t k = 0;
    for (auto row = static_cast<int32_t>(top); row < end; ++row) {
      const int32_t first = geometry_.first[row], count = geometry_.count[row];
      for (int32_t line = first; line < first + count; ++line, ++k) {
        entries_[starts_[gap_[k] + 1]++] = {row, line, share_[k]};
      }
    }
  }

  JLSD_INLINE void weigh(int64_t group, int64_t component, int64_t size) {
    const double* weights = system_.weights_of(group, component);
    const double* scale = system_.inverse_sigma + group * geometry_.rows;
    for (int64_t k = 0; k < size; ++k) {
      const Entry entry = entries_[k];
      const double whole = weights[entry.line] * scale[entry.row], part = whole * entry.share;
      factors_[2 * k] = whole - part;
      factors_[2 * k + 1] = part;
    }
  }

  // Rows are read out of order, so those that come next are fetched meanwhile.
  template <int Lanes>
  JLSD_INLINE void add(const double* y, double* b, const double* next, int64_t rows) {
    constexpr int vectors = kBundle / Lanes;
    typename VectorOf<Lanes>::type lower[vectors] = {}, upper[vectors] = {};
    const Entry* entries = entries_.data();
    const double* factors = factors_.data();
    const int32_t* starts = starts_.data();
    for (int64_t bin = 0, bins = geometry_.bins; bin < bins; ++bin, b += kBundle) {
      if (bin < rows) {
        __builtin_prefetch(next + bin * kBundle, 0, 2);
        __builtin_prefetch(next + bin * kBundle + 8, 0, 2);
      }
      for (int64_t k = starts[bin], end = starts[bin + 1]; k < end; ++k) {
        const double* row = y + int64_t{entries[k].row} * kBundle;
#pragma GCC unroll 8
        for (int n = 0; n < vectors; ++n) {
          const auto values = vector_at<Lanes>(row + n * Lanes).lanes;
          lower[n] += factors[2 * k] * values;
          upper[n] += factors[2 * k + 1] * values;
        }
      }
#pragma GCC unroll 8
      for (int n = 0; n < vectors; ++n) {
        vector_at<Lanes>(b + n * Lanes).lanes += lower[n];
        lower[n] = upper[n];
        upper[n] = typename VectorOf<Lanes>::type{};
      }
    }
  }

  const System& system_;
  const Geometry& geometry_;
  const double* y_;
  const int64_t bundles_;
  double* b_;
  const int64_t room_;  // the most entries in a tile
  Buffer<int32_t> gap_;
  Buffer<double> share_;
  Buffer<Entry> entries_;
  Buffer<double> factors_;  // (entry, 2), for its lower and upper bin
  std::vector<int32_t> starts_;
};

}  // namespace

void project(const System& system, const double* y, int64_t bundles, Instructions instructions,
             double* b) {
  check(system);
  Projection projection(system, y, bundles, b);
  run_with(instructions, projection);
}

}  // namespace jlsd
