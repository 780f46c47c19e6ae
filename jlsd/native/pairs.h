// Sum pixels that have few lines, by walking each pair of lines over the pixels that they share.
//
// At a pixel, a pair adds a 2 × 2 block to A, at its two gaps between bins. From one pixel to the
// next both gaps advance together, so a pair keeps to two or three diagonals of A. Pairs are taken
// in bands of neighbouring diagonals, whose cells stay in the cache, and which threads share out.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <mutex>
#include <utility>
#include <vector>

#include "buffer.h"
#include "schedule.h"
#include "vectors.h"

namespace jlsd {

// An array, or the product of two, at the sparse pixels in order. The first thread that needs it
// fills it in. A few zeros follow, so that whole vectors can be read.
class Sorted {
 public:
  Sorted(const System& system, const Schedule& schedule, const double* values, const double* factor)
      : stretches_(schedule.sparse),
        values_(values),
        factor_(factor),
        out_(system.geometry.rows + 4) {}

  JLSD_INLINE const double* data() {
    const std::lock_guard guard(lock_);
    if (is_filled_) return out_.data();
    double* __restrict out = out_.data();
    for (const Stretch& stretch : stretches_) {
      for (int64_t k = 0, row = stretch.row; k < stretch.length; ++k) {
        out[k] = factor_ ? values_[row + k] * factor_[row + k] : values_[row + k];
      }
      out += stretch.length;
    }
    std::fill_n(out, 4, 0.0);
    is_filled_ = true;
    return out_.data();
  }

 private:
  const std::vector<Stretch>& stretches_;
  const double *values_, *factor_;
  Buffer<double> out_;
  std::mutex lock_;
  bool is_filled_ = false;
};

// The lines of one component that have a weight in either of two groups, which may be the same.
struct Weighted : Window {
  double weight[2];
};
using Lines = std::vector<Weighted>;

// The pairs whose lines are from `apart` up to `apart + PairWalk::width` bins apart.
struct Band {
  const Lines *blue, *red;
  Sorted* precision;  // 1/σ²
  int groups;         // 1, or 2 that have the same σ
  int apart;
  // Each group's block of A. It takes each pair in one order, and still needs its transpose added.
  double* out[2];
};

// One component's part of b, for one or two channels.
struct Projection {
  const Lines* lines;
  const double *y[2], *scale[2];  // Y/σ and 1/σ, by row
  double* out[2];                 // the second is null if there is one channel
};

class PairWalk {
 public:
  PairWalk(const System& system, const Schedule& schedule, Sorted& wavelength, std::mutex& lock)
      : axis_(system.geometry),
        stretches_(schedule.sparse),
        wavelength_(wavelength),
        lock_(lock),
        bins_(static_cast<int>(system.geometry.bins)),
        unknowns_(system.unknowns()),
        drift_(drift(system.geometry)),
        width_(width(system.geometry)),
        cells_(size_t{8} * diagonals() * (bins_ + 2)) {}

  // A band's sums overlap those of its two neighbours alone. No element of A then has more than two
  // terms, and so their order changes no digit. A wider band would not fit the second-level cache.
  static int width(const Geometry& geometry) { return drift(geometry) + 15; }

  template <int Groups>
  JLSD_INLINE void add(const Band& band) {
    const int gaps = std::min(bins_ + 2, bins_ + 6 - band.apart);  // later ones are never read
    for (int row = 0; row < diagonals(); ++row) {
      std::memset(cell<Groups>(row, -1), 0, sizeof(Four) * Groups * gaps);
    }
    const double near = 1 + band.apart / reach(), far = 1 + (band.apart + width_) / reach();
    const double *wavelength = wavelength_.data(), *precision = band.precision->data();
    auto from = band.red->begin();
    for (const Weighted& blue : *band.blue) {
      const double least = blue.wavelength * near, most = blue.wavelength * far;
      while (from != band.red->end() && (from->line < blue.line || from->wavelength < least))
        ++from;
      for (auto red = from; red != band.red->end(); ++red) {
        if (red->wavelength >= most || red->begin >= blue.end) break;
        add_pair<Groups>(band.apart, blue, *red, wavelength, precision);
      }
    }
    const std::lock_guard guard(lock_);
    for (int group = 0; group < Groups; ++group) fold<Groups>(band, group);
  }

  JLSD_INLINE void add(const Projection& projection) {
    const double* wavelength = wavelength_.data();
    double* cells = cell<1>(0, 0);
    std::fill_n(cells - 4, 4 * (bins_ + 2), 0.0);
    // Y/σ² is put in order a piece at a time, which needs no copy of the whole.
    double data[2][kPiece + 4] = {};
    auto line = projection.lines->begin();
    int begin = 0, size = 0;
    for (const Stretch& stretch : stretches_) {
      for (int row = stretch.row, stop = row + stretch.length; row < stop;) {
        const int count = std::min(stop - row, kPiece - size);
        for (int side = 0; side < 2 && projection.out[side]; ++side) {
          const double *y = projection.y[side] + row, *scale = projection.scale[side] + row;
          for (int k = 0; k < count; ++k) data[side][size + k] = y[k] * scale[k];
        }
        row += count;
        size += count;
        if (size < kPiece && &stretch != &stretches_.back()) continue;
        while (line != projection.lines->end() && line->end <= begin) ++line;
        for (auto own = line; own != projection.lines->end() && own->begin < begin + size; ++own) {
          project(*own, begin, size, wavelength + begin, data[0], data[1]);
        }
        begin += std::exchange(size, 0);
      }
    }
    for (int side = 0; side < 2 && projection.out[side]; ++side) {
      for (int bin = 0; bin < bins_; ++bin) {
        projection.out[side][bin] = cells[4 * bin + 2 * side] + cells[4 * bin + 2 * side - 3];
      }
    }
  }

 private:
  typedef uint64_t Addresses __attribute__((vector_size(32)));

  // Cells of this many diagonals lie below a band's first: one for rounding, and two of zeros.
  static constexpr int kBelow = 3;
  static constexpr int kPiece = 2048;             // pixels
  static constexpr double kBlock = sizeof(Four);  // bytes

  // The most, in bins, by which the distance of two lines grows across the pixels that they share.
  static int drift(const Geometry& geometry) {
    const Axis axis(geometry);
    const double bins = static_cast<double>(geometry.bins);
    return static_cast<int>(
        std::ceil(std::min(bins, bins * bins / (4 * (axis.light - axis.rest)))));
  }

  // At the first pixel that they share, two lines are this many bins apart for each part by which
  // one's wavelength exceeds the other's.
  double reach() const { return axis_.light - axis_.rest; }
  int diagonals() const { return kBelow + width_ + drift_ + 4; }

  // A cell is (group, blue line's bin, red line's bin), at the red line's gap. Rounding may put a
  // line in the gap -1 or in one past the last, where it gives nearly all to the bin that exists.
  template <int Groups>
  JLSD_INLINE double* cell(int row, int gap) const {
    return &cells_[(size_t{1} * row * (bins_ + 2) + gap + 1) * 4 * Groups];
  }

  static JLSD_INLINE Four floor(Four values) {
    for (int n = 0; n < 4; ++n) values[n] = std::floor(values[n]);
    return values;
  }

  static JLSD_INLINE void split(Four whole, Four share, Four& lower, Four& upper) {
    upper = whole * share;
    lower = whole - upper;
  }

  // Add four terms of each pixel, times each weight, to its cell. `locate` gives kWhole plus the
  // cell's place in bytes, and two shares. It runs ahead, so that no store has to wait for its
  // address.
  template <int Groups, class Locate, class Terms>
  JLSD_INLINE void scatter(int begin, int end, Locate locate, Terms terms,
                           const Four (&weight)[Groups]) {
    constexpr int kAhead = 256;
    struct Located {
      Addresses cells;
      Four one, other;
    };
    alignas(32) Located located[kAhead / 4];
    const uint64_t base = reinterpret_cast<uintptr_t>(cells_.data()) - bits_of(kWhole);
    // What is read past the end goes to the last cell of the first row, which nothing reads.
    const Addresses unread = Addresses{} + reinterpret_cast<uintptr_t>(cell<Groups>(0, bins_));
    for (int64_t start = begin; start < end; start += kAhead) {
      const int64_t size = std::min<int64_t>(kAhead, end - start), vectors = (size + 3) / 4;
#pragma GCC unroll 2
      for (int64_t k = 0; k < vectors; ++k) {
        Four one, other = {};
        located[k].cells = reinterpret_cast<Addresses>(locate(start + 4 * k, one, other)) + base;
        located[k].one = one;
        located[k].other = other;
      }
      Addresses& last = located[vectors - 1].cells;
      const auto past =
          reinterpret_cast<Addresses>(Four{0, 1, 2, 3} > static_cast<double>((size - 1) % 4));
      last = (last & ~past) | (unread & past);
#pragma GCC unroll 2
      for (int64_t k = 0; k < vectors; ++k) {
        Unaligned<4>* own[4];
        for (int n = 0; n < 4; ++n) own[n] = reinterpret_cast<Unaligned<4>*>(located[k].cells[n]);
        Four values[4];
        terms(start + 4 * k, located[k].one, located[k].other, values);
        transpose(values);
        for (int n = 0; n < 4; ++n) {
          for (int group = 0; group < Groups; ++group) {
            own[n][group].lanes += weight[group] * values[n];
          }
        }
      }
    }
  }

  // One line, at those of `size` pixels from `begin` on that it reaches.
  JLSD_INLINE void project(const Weighted& line, int begin, int size, const double* wavelength,
                           const double* one, const double* other) {
    const Four weight[] = {{line.weight[0], line.weight[0], line.weight[1], line.weight[1]}};
    const double centre = line.wavelength, scale = axis_.light / centre, rest = axis_.rest;
    const auto locate = [=](int64_t pixel, Four& share, Four&) JLSD_LAMBDA {
      const Four position = (vector_at<4>(wavelength + pixel).lanes - centre) * scale + rest;
      const Four gap = floor(position);
      share = position - gap;
      return gap * kBlock + (kWhole + kBlock);
    };
    const auto terms = [=](int64_t pixel, Four share, Four, Four* out) JLSD_LAMBDA {
      split(vector_at<4>(one + pixel).lanes, share, out[0], out[1]);
      split(vector_at<4>(other + pixel).lanes, share, out[2], out[3]);
    };
    scatter(std::max(line.begin - begin, 0), std::min(line.end - begin, size), locate, terms,
            weight);
  }

  template <int Groups>
  JLSD_INLINE void add_pair(int apart, const Weighted& blue, const Weighted& red,
                            const double* wavelength, const double* precision) {
    Four weight[Groups];
    for (int group = 0; group < Groups; ++group) {
      // The transpose will count a line with itself a second time.
      weight[group] =
          Four{} + blue.weight[group] * red.weight[group] * (blue.line == red.line ? 0.5 : 1);
    }
    const double centre = blue.wavelength, scale = axis_.light / centre, rest = axis_.rest;
    const double shortfall = (red.wavelength - centre) / red.wavelength;
    const double ratio = 1 - shortfall, shift = shortfall * reach();
    const double row = kBlock * Groups * (bins_ + 2), column = kBlock * Groups - row;
    const double origin = kWhole + kBlock * Groups + (kBelow - apart) * row;
    const auto locate = [=](int64_t pixel, Four& blue_share, Four& red_share) JLSD_LAMBDA {
      __builtin_prefetch(precision + pixel);
      const Four high = (vector_at<4>(wavelength + pixel).lanes - centre) * scale + rest;
      const Four low = high * ratio - shift, high_gap = floor(high), low_gap = floor(low);
      blue_share = high - high_gap;
      red_share = low - low_gap;
      return high_gap * row + (low_gap * column + origin);
    };
    const auto terms = [=](int64_t pixel, Four blue_share, Four red_share, Four* out) JLSD_LAMBDA {
      Four lower, upper;
      split(vector_at<4>(precision + pixel).lanes, blue_share, lower, upper);
      split(lower, red_share, out[0], out[1]);
      split(upper, red_share, out[2], out[3]);
    };
    scatter(red.begin, blue.end, locate, terms, weight);
  }

  // Each element of A has a corner in four cells.
  template <int Groups>
  JLSD_INLINE void fold(const Band& band, int group) {
    const int top = band.apart + width_ + drift_ + 1;
    const int64_t row = 4 * Groups * (bins_ + 2), before = -4 * Groups;
    for (int low = 0; low < bins_; ++low) {
      double* out = band.out[group] + int64_t{low} * unknowns_ + low;
      for (int apart = std::max(band.apart - 2, -low); apart <= std::min(top, bins_ - 1 - low);
           ++apart) {
        const double* own = cell<Groups>(apart - band.apart + kBelow, low) + 4 * group;
        out[apart] += (own[0] + own[before + 3]) + (own[2 - row] + own[row + before + 1]);
      }
    }
  }

  const Axis axis_;
  const std::vector<Stretch>& stretches_;
  Sorted& wavelength_;
  std::mutex& lock_;  // over A
  const int bins_, unknowns_, drift_, width_;
  Buffer<double> cells_;  // (diagonal, gap, 4 × groups)
};

}  // namespace jlsd
