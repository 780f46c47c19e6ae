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
#include <vector>

#include "buffer.h"
#include "schedule.h"
#include "vectors.h"

namespace jlsd {

// Values of the sparse pixels in order, and a few zeros, so that whole vectors can be read.
class Sorted {
 public:
  template <class Value>
  Sorted(const System& system, const Schedule& schedule, Value value_of_row)
      : values_(system.geometry.rows + 4) {
    double* out = values_.data();
    for (const Stretch& stretch : schedule.sparse) {
      for (int32_t k = 0; k < stretch.length; ++k) out[k] = value_of_row(stretch.row + k);
      out += stretch.length;
    }
    std::fill_n(out, 4, 0.0);
  }

  const double* data() const { return values_.data(); }

 private:
  Buffer<double> values_;
};

// The lines of one component that have a weight in either of two groups, which may be the same.
struct Weighted : Window {
  double weight[2];
};
using Lines = std::vector<Weighted>;

// The pairs whose lines are from `apart` up to `apart + PairWalk::width` bins apart.
struct Band {
  const Lines *blue, *red;
  const double* precision;  // 1/σ², sorted
  int groups;               // 1, or 2 that have the same σ
  int apart;
  // Each group's block of A. It takes each pair in one order, and still needs its transpose added.
  double* out[2];
};

// One component's part of b, for one or two channels.
struct Projection {
  const Lines* lines;
  const double* data[2];  // Y/σ², sorted
  double* out[2];         // the second is null if there is one channel
};

class PairWalk {
 public:
  PairWalk(const System& system, const double* wavelength, std::mutex& lock)
      : axis_(system.geometry),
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
    auto from = band.red->begin();
    for (const Weighted& blue : *band.blue) {
      const double least = blue.wavelength * near, most = blue.wavelength * far;
      while (from != band.red->end() && (from->line < blue.line || from->wavelength < least))
        ++from;
      for (auto red = from; red != band.red->end(); ++red) {
        if (red->wavelength >= most || red->begin >= blue.end) break;
        add_pair<Groups>(band, blue, *red);
      }
    }
    const std::lock_guard guard(lock_);
    for (int group = 0; group < Groups; ++group) fold<Groups>(band, group);
  }

  JLSD_INLINE void add(const Projection& projection) {
    double* cells = cell<1>(0, 0);
    std::fill_n(cells - 4, 4 * (bins_ + 2), 0.0);
    for (const Weighted& line : *projection.lines) {
      const Four weight[] = {{line.weight[0], line.weight[0], line.weight[1], line.weight[1]}};
      const double centre = line.wavelength, scale = axis_.light / centre, rest = axis_.rest;
      const double *wavelength = wavelength_, *one = projection.data[0],
                   *other = projection.data[1];
      const auto locate = [=](int pixel, Four& share, Four&) JLSD_LAMBDA {
        __builtin_prefetch(one + pixel);
        const Four position = (vector_at<4>(wavelength + pixel).lanes - centre) * scale + rest;
        const Four gap = floor(position);
        share = position - gap;
        return gap * kBlock + (kWhole + kBlock);
      };
      const auto terms = [=](int pixel, Four share, Four, Four* out) JLSD_LAMBDA {
        split(vector_at<4>(one + pixel).lanes, share, out[0], out[1]);
        split(vector_at<4>(other + pixel).lanes, share, out[2], out[3]);
      };
      scatter(line.begin, line.end, locate, terms, weight);
    }
    for (int side = 0; side < 2 && projection.out[side]; ++side) {
      for (int bin = 0; bin < bins_; ++bin) {
        projection.out[side][bin] = cells[4 * bin + 2 * side] + cells[4 * bin + 2 * side - 3];
      }
    }
  }

 private:
  // Cells of this many diagonals lie below a band's first: one for rounding, and two of zeros.
  static constexpr int kBelow = 3;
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
    alignas(32) double shares[2][kAhead], places[kAhead + 4];
    char* cells = reinterpret_cast<char*>(cells_.data());
    for (int start = begin; start < end; start += kAhead) {
      const int size = std::min(kAhead, end - start);
      for (int k = 0; k < size; k += 4) {
        Four one, other = {};
        vector_at<4>(places + k).lanes = locate(start + k, one, other);
        vector_at<4>(shares[0] + k).lanes = one;
        vector_at<4>(shares[1] + k).lanes = other;
      }
      // What is read past the end goes to the last cell of the first row, which nothing reads.
      std::fill_n(places + size, 3, kWhole + kBlock * Groups * (bins_ + 1));
      for (int k = 0; k < size; k += 4) {
        uint32_t place[4];
        for (int n = 0; n < 4; ++n) place[n] = whole_in(places[k + n]);
        Four values[4];
        terms(start + k, vector_at<4>(shares[0] + k).lanes, vector_at<4>(shares[1] + k).lanes,
              values);
        transpose(values);
        for (int n = 0; n < 4; ++n) {
          auto* own = reinterpret_cast<Unaligned<4>*>(cells + place[n]);
          for (int group = 0; group < Groups; ++group)
            own[group].lanes += weight[group] * values[n];
        }
      }
    }
  }

  static JLSD_INLINE uint32_t whole_in(const double& sum) {
    uint64_t bits;
    std::memcpy(&bits, &sum, 8);
    return static_cast<uint32_t>(bits);
  }

  template <int Groups>
  JLSD_INLINE void add_pair(const Band& band, const Weighted& blue, const Weighted& red) {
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
    const double origin = kWhole + kBlock * Groups + (kBelow - band.apart) * row;
    const double *wavelength = wavelength_, *precision = band.precision;
    const auto locate = [=](int pixel, Four& blue_share, Four& red_share) JLSD_LAMBDA {
      __builtin_prefetch(precision + pixel);
      const Four high = (vector_at<4>(wavelength + pixel).lanes - centre) * scale + rest;
      const Four low = high * ratio - shift, high_gap = floor(high), low_gap = floor(low);
      blue_share = high - high_gap;
      red_share = low - low_gap;
      return high_gap * row + (low_gap * column + origin);
    };
    const auto terms = [=](int pixel, Four blue_share, Four red_share, Four* out) JLSD_LAMBDA {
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
  const double* wavelength_;  // sorted
  std::mutex& lock_;          // over A
  const int bins_, unknowns_, drift_, width_;
  Buffer<double> cells_;  // (diagonal, gap, 4 × groups)
};

}  // namespace jlsd
