// One thread's sums of A and b over dense rows.
#pragma once

#include <algorithm>

#include "buffer.h"
#include "kernels.h"

namespace jlsd {

// Rows are summed in blocks of up to this many columns.
constexpr int kWidestBlock = 64;

// Of A, only the upper triangle is meant. Blocks that straddle the diagonal spill below it.
class Sums {
 public:
  explicit Sums(const System& system)
      : unknowns_(system.unknowns()),
        columns_((unknowns_ + kWidestBlock - 1) / kWidestBlock * kWidestBlock),
        stride_(columns_ + 8),  // a power of two would crowd a column into a few cache sets
        groups_(system.groups),
        channels_(system.channels),
        values_((groups_ * unknowns_ + channels_) * stride_) {}

  int columns() const { return columns_; }
  double* a(int64_t group, int row) const { return &values_[(group * unknowns_ + row) * stride_]; }
  double* b(int64_t channel) const { return &values_[(groups_ * unknowns_ + channel) * stride_]; }

  void clear() {
    for (int64_t group = 0; group < groups_; ++group) {
      for (int row = 0; row < unknowns_; ++row) {
        std::fill(a(group, row) + row / kWidestBlock * kWidestBlock, a(group, row) + columns_, 0.0);
      }
    }
    for (int64_t k = 0; k < channels_; ++k) std::fill_n(b(k), columns_, 0.0);
  }

  // Add to b, and to an A that will have its transpose added.
  void add_to(double* all_a, double* all_b) const {
    for (int64_t group = 0; group < groups_; ++group) {
      for (int row = 0; row < unknowns_; ++row, all_a += unknowns_) {
        const double* own = a(group, row);
        all_a[row] += own[row] / 2;
        for (int column = row + 1; column < unknowns_; ++column) all_a[column] += own[column];
      }
    }
    for (int64_t channel = 0; channel < channels_; ++channel, all_b += unknowns_) {
      for (int bin = 0; bin < unknowns_; ++bin) all_b[bin] += b(channel)[bin];
    }
  }

 private:
  int unknowns_, columns_;
  int64_t stride_, groups_, channels_;
  Buffer<double> values_;
};

}  // namespace jlsd
