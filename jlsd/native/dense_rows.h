// Sum pixels that have many lines, by writing out their rows of M, 64 at a time.
//
// A word of bits marks the rows in which an unknown is not zero, and only those are multiplied.
#pragma once

#include <algorithm>

#include "locate.h"
#include "schedule.h"
#include "sums.h"

namespace jlsd {

class DenseRows {
 public:
  // It takes every `parts`-th set of rows, from set `part` on.
  DenseRows(const System& system, const Schedule& schedule, const double* y, int part, int parts)
      : system_(system),
        schedule_(schedule),
        y_(y),
        part_(part),
        parts_(parts),
        sums_(system),
        columns_(sums_.columns()),
        rows_(size_t{kRows} * columns_ * system.groups),
        marks_(columns_),
        share_(schedule.most_lines),
        gap_(schedule.most_lines),
        lower_(schedule.most_lines),
        upper_(schedule.most_lines) {}

  void add_to(double* a, double* b) const { sums_.add_to(a, b); }

  template <int Lanes>
  JLSD_INLINE void run() {
    sums_.clear();
    const size_t total = schedule_.dense.size();
    for (size_t start = part_ * kRows; start < total; start += parts_ * kRows) {
      const int size = static_cast<int>(std::min<size_t>(kRows, total - start));
      std::fill_n(rows_.data(), size_t{kRows} * columns_ * system_.groups, 0.0);
      std::fill_n(marks_.data(), columns_, 0);
      for (int p = 0; p < size; ++p) write_row<Lanes>(p, schedule_.dense[start + p]);
      // A gap's mark serves both of its bins.
      for (int u = system_.unknowns() - 1; u > 0; --u) marks_[u] |= marks_[u - 1];
      multiply<Lanes>(&schedule_.dense[start], size);
    }
  }

 private:
  static constexpr int kRows = 64, kPhases = 3;
  // As many as keep the multipliers busy, and fit the registers.
  static constexpr int kVectors = 8;

  // A group's rows are stored as (block of columns, row, column), so a block fits the first cache.
  template <int Lanes>
  static JLSD_INLINE int32_t place(int32_t column) {
    constexpr int32_t width = kVectors * Lanes;
    return (column & -width) * kRows + (column & (width - 1));
  }

  double* rows_of(int64_t group) const { return &rows_[size_t{kRows} * columns_ * group]; }

  template <int Lanes>
  JLSD_INLINE void write_row(int p, int32_t row) {
    const Geometry& geometry = system_.geometry;
    const int32_t first = geometry.first[row], count = geometry.count[row];
    int32_t* __restrict gap = gap_.data();
    int32_t* __restrict lower = lower_.data();
    int32_t* __restrict upper = upper_.data();
    const double* __restrict share = share_.data();
    uint64_t* __restrict marks = marks_.data();
    locate(geometry, geometry.wavelength[row], geometry.line_wavelength + first, count, gap,
           share_.data());
    for (int64_t component = 0; component < system_.components; ++component) {
      const auto origin = static_cast<int32_t>(component * geometry.bins);
      for (int k = 0; k < count; ++k) {
        lower[k] = place<Lanes>(origin + gap[k]);
        upper[k] = place<Lanes>(origin + gap[k] + 1);
      }
      for (int k = 0; k < count; ++k) marks[origin + gap[k]] |= uint64_t{1} << p;
      for (int64_t group = 0; group < system_.groups; ++group) {
        const double* __restrict weights = system_.weights_of(group, component) + first;
        const double scale = system_.inverse_sigma[group * geometry.rows + row];
        double* __restrict out = rows_of(group) + p * kVectors * Lanes;
        // Neighbouring lines add to the same bins, and each would wait for the last.
        for (int phase = 0; phase < kPhases; ++phase) {
          for (int k = phase; k < count; k += kPhases) {
            const double whole = weights[k] * scale, part = whole * share[k];
            out[lower[k]] += whole - part;
            out[upper[k]] += part;
          }
        }
      }
    }
  }

  // out += the sum over the marked rows of factor[row × Step] × block[row]
  template <int Lanes, int Step, int Vectors = kVectors>
  static JLSD_INLINE void add_marked(uint64_t marked, const double* factor, const double* block,
                                     int columns, double* out) {
    // The last block may be nearly empty.
    if constexpr (Vectors > 1) {
      if (columns <= Vectors / 2 * Lanes) {
        return add_marked<Lanes, Step, Vectors / 2>(marked, factor, block, columns, out);
      }
    }
    typename VectorOf<Lanes>::type total[Vectors] = {};
    for (; marked; marked &= marked - 1) {
      const int64_t p = __builtin_ctzll(marked);
      const double* row = block + p * kVectors * Lanes;
      const double times = factor[p * Step];
#pragma GCC unroll 8
      for (int n = 0; n < Vectors; ++n) total[n] += times * vector_at<Lanes>(row + n * Lanes).lanes;
    }
#pragma GCC unroll 8
    for (int n = 0; n < Vectors; ++n) vector_at<Lanes>(out + n * Lanes).lanes += total[n];
  }

  template <int Lanes>
  JLSD_INLINE void multiply(const int32_t* rows, int size) {
    constexpr int width = kVectors * Lanes;
    const int unknowns = system_.unknowns();
    for (int64_t group = 0; group < system_.groups; ++group) {
      const double* own = rows_of(group);
      for (int column = 0; column < unknowns; column += width) {
        const double* block = own + place<Lanes>(column);
        for (int u = 0; u < std::min(column + width, unknowns); ++u) {
          if (!marks_[u]) continue;
          // Half of a block may lie below the diagonal.
          const int from = u - column >= width / 2 ? width / 2 : 0;
          add_marked<Lanes, width>(marks_[u], own + place<Lanes>(u), block + from,
                                   std::min(unknowns - column, width) - from,
                                   sums_.a(group, u) + column + from);
        }
      }
    }
    for (int64_t channel = 0; channel < system_.channels; ++channel) {
      double data[kRows];
      for (int p = 0; p < size; ++p) data[p] = y_[channel * system_.geometry.rows + rows[p]];
      const double* own = rows_of(system_.group_of[channel]);
      for (int column = 0; column < unknowns; column += width) {
        add_marked<Lanes, 1>(~uint64_t{0} >> (kRows - size), data, own + place<Lanes>(column),
                             unknowns - column, sums_.b(channel) + column);
      }
    }
  }

  const System& system_;
  const Schedule& schedule_;
  const double* y_;
  const size_t part_, parts_;
  Sums sums_;
  const int columns_;
  Buffer<double> rows_;
  Buffer<uint64_t> marks_;
  Buffer<double> share_;  // by line of one pixel, like the rest
  Buffer<int32_t> gap_, lower_, upper_;
};

}  // namespace jlsd
