// Passes over a whole spectrum that NumPy makes slowly. arrays.py checks the sizes, and says what
// each does.
#include <algorithm>
#include <cmath>

#include "exports.h"
#include "kernels.h"
#include "vectors.h"

namespace {

using namespace jlsd;

struct Convolution {
  const double *values, *kernel;
  int64_t taps, size;
  double* out;

  static constexpr int kVectors = 8;

  // Taps that lie a vector apart need the same values, so several are taken together.
  template <int Lanes, int Taps>
  JLSD_INLINE void add(int64_t at, int64_t tap, typename VectorOf<Lanes>::type* total) const {
    double weights[Taps];
    for (int m = 0; m < Taps; ++m) weights[m] = kernel[taps - 1 - tap - m * Lanes];
#pragma GCC unroll 12
    for (int n = 0; n < kVectors + Taps - 1; ++n) {
      const auto loaded = vector_at<Lanes>(values + at + tap + n * Lanes).lanes;
#pragma GCC unroll 4
      for (int m = 0; m < Taps; ++m) {
        if (n >= m && n - m < kVectors) total[n - m] += weights[m] * loaded;
      }
    }
  }

  template <int Lanes>
  JLSD_INLINE void run() {
    int64_t at = 0;
    for (; at + kVectors * Lanes <= size; at += kVectors * Lanes) {
      typename VectorOf<Lanes>::type total[kVectors] = {};
      int64_t tap = 0;
      for (; tap + 4 * Lanes <= taps; tap += 4 * Lanes) {
        for (int lane = 0; lane < Lanes; ++lane) add<Lanes, 4>(at, tap + lane, total);
      }
      for (; tap < taps; ++tap) add<Lanes, 1>(at, tap, total);
      for (int n = 0; n < kVectors; ++n) vector_at<Lanes>(out + at + n * Lanes).lanes = total[n];
    }
    for (; at < size; ++at) {
      double total = 0;
      for (int64_t tap = 0; tap < taps; ++tap) total += kernel[taps - 1 - tap] * values[at + tap];
      out[at] = total;
    }
  }
};

struct Filter {
  const double *values, *kernel;
  int64_t taps;
  const int64_t* starts;
  int64_t size;
  double* out;

  // Four windows at a time, of which the last is repeated where they run out.
  template <int Lanes>
  JLSD_INLINE void run() {
    for (int64_t k = 0; k < size; k += 4) {
      const double* windows[4];
      for (int n = 0; n < 4; ++n) windows[n] = values + starts[std::min(k + n, size - 1)];
      Four sums[4] = {};
      int64_t tap = 0;
      for (; tap + 4 <= taps; tap += 4) {
        for (int n = 0; n < 4; ++n) {
          sums[n] += vector_at<4>(kernel + tap).lanes * vector_at<4>(windows[n] + tap).lanes;
        }
      }
      transpose(sums);
      Four total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
      for (; tap < taps; ++tap) {
        total +=
            kernel[tap] * Four{windows[0][tap], windows[1][tap], windows[2][tap], windows[3][tap]};
      }
      for (int n = 0; n < 4; ++n) out[std::min(k + n, size - 1)] = total[n];
    }
  }
};

// The logarithm of 2, in two parts. The first has few enough digits to be multiplied exactly.
constexpr double kLog2High = 0.6931471803691238, kLog2Low = 1.9082149292705877e-10;

// The exponential, to a unit in the last place for |x| < kShortSeries. It vectorises.
constexpr double kShortSeries = 0.25;
JLSD_INLINE double exponential(double x) {
  double series = 1.0 / 479001600, factorial = 479001600;
#pragma GCC unroll 12
  for (int order = 12; order > 0; --order) {
    factorial /= order;
    series = series * x + 1 / factorial;
  }
  return series;
}

struct Logarithm {
  const double* values;
  int64_t size;
  double factor;
  double* out;
  bool sound = true;

  template <int Lanes>
  JLSD_INLINE void run() {
    constexpr int64_t kBlock = 128;
    for (int64_t start = 0; start < size; start += kBlock) {
      const int64_t count = std::min(kBlock, size - start);
      if (!of_neighbours(values + start, count, out + start))
        of_any(values + start, count, out + start);
    }
  }

  // Wavelengths lie close to the middle one of their block, from which a short series leads.
  JLSD_INLINE bool of_neighbours(const double* __restrict from, int64_t count,
                                 double* __restrict to) const {
    constexpr double kClose = 1.0 / 1024;
    const double middle = from[count / 2], times = factor;
    if (!(middle > 4 && middle < 1e300 && std::abs(from[0] - middle) < kClose * middle))
      return false;
    const double inverse = 1 / middle, base = std::log(middle);
    int64_t close = 0;
    for (int64_t k = 0; k < count; ++k) {
      const double x = (from[k] - middle) * inverse;
      close += std::abs(x) < kClose;
      to[k] =
          times * (base + x * (1 - x * (1.0 / 2 - x * (1.0 / 3 - x * (1.0 / 4 - x * (1.0 / 5))))));
    }
    return close == count;
  }

  // With x = 2ⁿ·m and m near 1, log m = 2 artanh((m − 1) / (m + 1)), whose series is short.
  JLSD_INLINE void of_any(const double* __restrict from, int64_t count, double* __restrict to) {
    constexpr uint64_t kOne = 0x3ff0000000000000, kRootHalf = 0x3fe6a09e667f3bcd;
    constexpr uint64_t kLeast = uint64_t{1} << 52, kInfinite = 0x7ff0000000000000;
    const double times = factor;
    uint64_t outside = 0;
    for (int64_t k = 0; k < count; ++k) {
      const uint64_t bits = bits_of(from[k]), exponent = (bits + (kOne - kRootHalf)) >> 52;
      outside |= bits | (bits - kLeast) | (kInfinite - 1 - bits);
      const double near = from_bits(bits + kOne - (exponent << 52));
      const double whole = from_bits(bits_of(kWhole) + exponent) - (kWhole + 1023);
      const double ratio = (near - 1) / (near + 1), square = ratio * ratio;
      double series = 2.0 / 19;
#pragma GCC unroll 9
      for (int order = 17; order > 0; order -= 2) series = series * square + 2.0 / order;
      to[k] = times * (whole * kLog2High + (whole * kLog2Low + ratio * series));
    }
    sound &= outside >> 63 == 0;
  }
};

struct Interpolation {
  const double* at;
  int64_t size;
  const double *x, *y;
  int64_t knots;
  bool exponentiate;
  double* out;

  template <int Lanes>
  JLSD_INLINE void run() {
    const double* __restrict places = at;
    double* __restrict values = out;
    const auto result = [this](double value) { return exponentiate ? std::exp(value) : value; };
    int64_t k = 0;
    for (; k < size && places[k] < x[0]; ++k) values[k] = result(y[0]);
    for (int64_t knot = 0; knot + 1 < knots; ++knot) {
      const double left = x[knot], right = x[knot + 1], level = y[knot], start = result(level);
      const double rise = y[knot + 1] - level, slope = rise / (right - left);
      if (k < size && places[k] == left && left < right) values[k++] = start;
      int64_t end = k;
      while (end + 8 <= size && places[end + 7] < right) end += 8;
      while (end < size && places[end] < right) ++end;
      if (!exponentiate) {
        for (; k < end; ++k) values[k] = level + slope * (places[k] - left);
      } else if (std::abs(rise) < kShortSeries && std::isnormal(start)) {
        for (; k < end; ++k) values[k] = start * exponential(slope * (places[k] - left));
      } else {
        for (; k < end; ++k) values[k] = std::exp(level + slope * (places[k] - left));
      }
    }
    for (; k < size; ++k) values[k] = result(y[knots - 1]);
  }
};

template <bool OfSteps>
struct Outside {
  const double* values;
  int64_t size;
  double low, high;
  int64_t* places;
  int64_t found = 0;

  template <int Lanes>
  JLSD_INLINE void run() {
    constexpr int64_t kBlock = 32;
    const auto inside = [*this](int64_t k) JLSD_LAMBDA -> int64_t {
      const double value = OfSteps ? values[k + 1] - values[k] : values[k];
      const bool above = value >= low, below = value <= high;
      return above & below;
    };
    for (int64_t start = 0; start < size; start += kBlock) {
      const int64_t end = std::min(start + kBlock, size);
      int64_t count = 0;
      for (int64_t k = start; k < end; ++k) count += inside(k);
      for (int64_t k = start; count < end - start && k < end; ++k) {
        places[found] = k;
        found += 1 - inside(k);
      }
    }
  }
};

struct QuadraticForm {
  const double *matrix, *vector;
  int64_t size;
  double total = 0;

  template <int Lanes>
  JLSD_INLINE void run() {
    constexpr int kVectors = 4;
    for (int64_t i = 0; i < size; ++i) {
      if (vector[i] == 0) continue;
      const double* row = matrix + i * size;
      typename VectorOf<Lanes>::type sums[kVectors] = {};
      int64_t j = 0;
      for (; j + kVectors * Lanes <= i; j += kVectors * Lanes) {
        for (int n = 0; n < kVectors; ++n) {
          const int64_t at = j + n * Lanes;
          sums[n] += vector_at<Lanes>(row + at).lanes * vector_at<Lanes>(vector + at).lanes;
        }
      }
      double sum = row[i] * vector[i] / 2;
      for (; j < i; ++j) sum += row[j] * vector[j];
      for (int n = 1; n < kVectors; ++n) sums[0] += sums[n];
      for (int lane = 0; lane < Lanes; ++lane) sum += sums[0][lane];
      total += 2 * vector[i] * sum;
    }
  }
};

}  // namespace

JLSD_EXPORT void jlsd_convolve(const double* values, const double* kernel, int64_t taps,
                               double* out, int64_t size) {
  Convolution work = {values, kernel, taps, size, out};
  run_with(best_instructions(), work);
}

JLSD_EXPORT void jlsd_filter_at(const double* values, const double* kernel, int64_t taps,
                                const int64_t* starts, int64_t size, double* out) {
  Filter work = {values, kernel, taps, starts, size, out};
  run_with(best_instructions(), work);
}

JLSD_EXPORT void jlsd_interpolate(const double* at, int64_t size, const double* x, const double* y,
                                  int64_t knots, bool exponentiate, double* out) {
  Interpolation work = {at, size, x, y, knots, exponentiate, out};
  run_with(best_instructions(), work);
}

// Returns false unless every value is a positive number of the normal range.
JLSD_EXPORT bool jlsd_logarithm(const double* values, int64_t size, double factor, double* out) {
  Logarithm work = {values, size, factor, out};
  run_with(best_instructions(), work);
  return work.sound;
}

// Each search starts where an even step would lead, and widens until it holds the answer.
JLSD_EXPORT void jlsd_search(const double* ascending, int64_t length, const double* values,
                             int64_t size, int64_t* out) {
  int64_t last = 0, step = 0;
  for (int64_t k = 0; k < size; ++k) {
    int64_t low = std::clamp<int64_t>(last + step, 0, length), high = low;
    __builtin_prefetch(ascending + std::clamp<int64_t>(last + 8 * step, 0, length));
    for (int64_t wider = 2; low > 0 && ascending[low - 1] >= values[k]; wider *= 2) {
      low = std::max<int64_t>(low - wider, 0);
    }
    for (int64_t wider = 2; high < length && ascending[high] < values[k]; wider *= 2) {
      high = std::min(high + wider, length);
    }
    out[k] = std::lower_bound(ascending + low, ascending + high, values[k]) - ascending;
    step = out[k] - last;
    last = out[k];
  }
}

// Fill in the places, and return how many there are.
JLSD_EXPORT int64_t jlsd_outside(const double* values, int64_t size, double low, double high,
                                 bool of_steps, int64_t* places) {
  const auto found_by = [](auto work) {
    run_with(best_instructions(), work);
    return work.found;
  };
  if (of_steps) return found_by(Outside<true>{values, size - 1, low, high, places});
  return found_by(Outside<false>{values, size, low, high, places});
}

JLSD_EXPORT double jlsd_quadratic_form(const double* matrix, const double* vector, int64_t size) {
  QuadraticForm work = {matrix, vector, size};
  run_with(best_instructions(), work);
  return work.total;
}
