// Sum pixels that have few lines, one pixel after another, for bins of any kind.
#pragma once

#include <algorithm>

#include "buffer.h"
#include "locate.h"
#include "schedule.h"

namespace jlsd {

class UnevenRows {
 public:
  // It takes every `parts`-th set of rows, from set `part` on.
  UnevenRows(const System& system, const Schedule& schedule, const double* y, int part, int parts)
      : system_(system),
        rows_(schedule.uneven),
        y_(y),
        part_(part),
        parts_(parts),
        size_(system.unknowns()),
        a_(2 * system.groups * size_ * size_),
        b_(system.channels * size_),
        share_(schedule.most_lines),
        gap_(schedule.most_lines),
        entries_(schedule.most_lines * system.components) {}

  template <int Lanes>
  JLSD_INLINE void run() {
    std::fill_n(a_.data(), 2 * system_.groups * size_ * size_, 0.0);
    std::fill_n(b_.data(), system_.channels * size_, 0.0);
    for (size_t start = part_ * kRows; start < rows_.size(); start += parts_ * kRows) {
      for (size_t k = start; k < std::min(start + kRows, rows_.size()); ++k) add_row(rows_[k]);
    }
  }

  // Add to b, and to an A that will have its transpose added.
  void add_to(double* a, double* b) const {
    for (int64_t k = 0; k < system_.groups * size_ * size_; ++k) {
      a[k] += a_[2 * k] + (k < size_ ? 0 : a_[2 * (k - size_) + 1]);
    }
    for (int64_t k = 0; k < system_.channels * size_; ++k) b[k] += b_[k];
  }

 private:
  static constexpr size_t kRows = 4096;

  // A line's two values in a row of S·M.
  struct Entry {
    Four alternating, doubled;  // lower, upper, lower, upper; and lower, lower, upper, upper
    int64_t unknown;            // of the lower
  };

  JLSD_INLINE void add_row(int32_t row) {
    const Geometry& geometry = system_.geometry;
    const int32_t first = geometry.first[row], count = geometry.count[row];
    locate(geometry, geometry.wavelength[row], geometry.line_wavelength + first, count, gap_.data(),
           share_.data());
    for (int64_t group = 0; group < system_.groups; ++group) {
      const double scale = system_.inverse_sigma[group * geometry.rows + row];
      Entry *const begin = entries_.data(), *end = begin;
      for (int64_t component = 0; component < system_.components; ++component) {
        const double* weights = system_.weights_of(group, component) + first;
        for (int k = 0; k < count; ++k) {
          const double whole = weights[k] * scale, upper = whole * share_[k], lower = whole - upper;
          if (whole == 0) continue;
          end->alternating = Four{lower, upper, lower, upper};
          end->doubled = Four{lower, lower, upper, upper};
          end++->unknown = component * geometry.bins + gap_[k];
        }
      }
      for (const Entry* one = begin; one < end; ++one) {
        double* out = &a_[2 * (group * size_ + one->unknown) * size_];
        const Four own = one->alternating;
        vector_at<4>(out + 2 * one->unknown).lanes += own * one->doubled / 2;
        for (const Entry* other = begin; other < one; ++other) {
          vector_at<4>(out + 2 * other->unknown).lanes += own * other->doubled;
        }
      }
      for (int64_t channel = 0; channel < system_.channels; ++channel) {
        if (system_.group_of[channel] != group) continue;
        const double value = y_[channel * geometry.rows + row];
        for (const Entry* one = begin; one < end; ++one) {
          for (int side = 0; side < 2; ++side) {
            b_[channel * size_ + one->unknown + side] += value * one->alternating[side];
          }
        }
      }
    }
  }

  const System& system_;
  const std::vector<int32_t>& rows_;
  const double* y_;
  const size_t part_, parts_;
  const int64_t size_;
  Buffer<double> a_;  // (group, row, column, 2): a term for this row, and one for the next
  Buffer<double> b_;
  Buffer<double> share_;  // by line of one pixel, like the next
  Buffer<int32_t> gap_;
  Buffer<Entry> entries_;
};

}  // namespace jlsd
