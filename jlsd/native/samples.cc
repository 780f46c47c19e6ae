// Statistics of short rows of samples. samples.py checks the sizes, and says what each does.
//
// Sixteen rows lie side by side, so that one sorting network orders them all, with no branch.
#include <algorithm>
#include <cmath>
#include <cstring>

#include "exports.h"
#include "kernels.h"
#include "vectors.h"

namespace {

using namespace jlsd;

constexpr int kRows = 16, kWidest = 256;  // WIDEST of samples.py

// Sample k of a row is values[start[row] + ⌊picks[k] × size[row]⌋].
struct Samples {
  const double* values;
  int64_t length;
  const int64_t *start, *size;
  int64_t rows;
  const double* picks;
  int64_t width;

  bool in_range() const {
    bool sound = width > 0 && length <= INT32_MAX;
    for (int64_t k = 0; k < width; ++k) sound &= picks[k] >= 0 && picks[k] < 1;
    for (int64_t row = 0; sound && row < rows; ++row) {
      sound = start[row] >= 0 && size[row] > 0 && size[row] <= length - start[row];
    }
    return sound;
  }
};

// Batcher's odd-even merge sort, for any width.
struct Network {
  explicit Network(int columns) : width(columns) {
    for (int half = 1; half < width; half *= 2) {
      for (int apart = half; apart > 0; apart /= 2) {
        for (int from = apart % half; from + apart < width; from += 2 * apart) {
          for (int low = from; low < std::min(from + apart, width - apart); ++low) {
            if ((low ^ (low + apart)) >= 2 * half) continue;
            pairs[size][0] = static_cast<uint8_t>(low);
            pairs[size++][1] = static_cast<uint8_t>(low + apart);
          }
        }
      }
    }
  }

  int width, size = 0;
  uint8_t pairs[3839][2];  // as many as kWidest needs
};

// A number for each of the rows that lie side by side.
struct alignas(64) Column {
  double& operator[](int row) { return values[row]; }
  double operator[](int row) const { return values[row]; }
  double values[kRows];
};

struct Block {
  // The last row is repeated to fill the block.
  JLSD_INLINE void load(const Samples& samples, int64_t first) {
    top = first;
    rows = static_cast<int>(std::min<int64_t>(kRows, samples.rows - top));
    width = static_cast<int>(samples.width);
    int32_t start[kRows];
    Column size;
    bool slides = true;  // each row is the last one, moved on by one value
    for (int row = 0; row < kRows; ++row) {
      const int64_t own = top + std::min(row, rows - 1);
      start[row] = static_cast<int32_t>(samples.start[own]);
      size[row] = static_cast<int32_t>(samples.size[own]);
      slides &=
          samples.start[own] - row == samples.start[top] && samples.size[own] == samples.size[top];
    }
    for (int k = 0; k < width; ++k) {
      const double pick = samples.picks[k], *values = samples.values;
      if (slides) {
        const double* from = values + start[0] + static_cast<int32_t>(pick * size[0]);
        std::memcpy(columns[k].values, from, sizeof(Column));
        continue;
      }
      int32_t place[kRows];
#pragma GCC unroll 1
      for (int row = 0; row < kRows; ++row)
        place[row] = start[row] + static_cast<int32_t>(pick * size[row]);
      for (int row = 0; row < kRows; ++row) columns[k][row] = values[place[row]];
    }
  }

  JLSD_INLINE Column of(const double* by_row) const {
    Column column;
    for (int row = 0; row < kRows; ++row) column[row] = by_row[top + std::min(row, rows - 1)];
    return column;
  }

  // NaN goes last, as infinity. Returns how many numbers each row has.
  JLSD_INLINE Column sort(const Network& network) {
    Column numbers = {};
    for (int k = 0; k < width; ++k) {
#pragma GCC unroll 1
      for (int row = 0; row < kRows; ++row) {
        const double value = columns[k][row];
        numbers[row] += value == value ? 1 : 0;
        columns[k][row] = value < HUGE_VAL ? value : HUGE_VAL;
      }
    }
    for (int n = 0; n < network.size; ++n) {
      order(columns[network.pairs[n][0]].values, columns[network.pairs[n][1]].values);
    }
    return numbers;
  }

  static JLSD_INLINE void order(double* __restrict low, double* __restrict high) {
    for (int row = 0; row < kRows; ++row) {
      const double one = low[row], other = high[row];
      low[row] = one < other ? one : other;
      high[row] = one > other ? one : other;
    }
  }

  // Of sorted values, the median of those from rank `from` up to `to`, given from + to.
  JLSD_INLINE Column middle(const Column& ends) const {
    Column found;
    for (int row = 0; row < kRows; ++row) {
      const int sum = static_cast<int>(ends[row]);
      found[row] = (columns[(sum - 1) / 2][row] + columns[std::min(sum / 2, width - 1)][row]) / 2;
    }
    return found;
  }

  // Replace each row's `result` by combine(result, value, row, k), for each of its values.
  template <class Combine>
  JLSD_INLINE Column fold(Column result, Combine combine) const {
    for (int k = 0; k < width; ++k) {
#pragma GCC unroll 1
      for (int row = 0; row < kRows; ++row)
        result[row] = combine(result[row], columns[k][row], row, k);
    }
    return result;
  }

  int64_t top;
  int rows, width;
  Column columns[kWidest];
};

template <class Statistic>
struct Reduction {
  const Samples& samples;
  const Statistic& statistic;
  double* out;

  template <int Lanes>
  JLSD_INLINE void run() {
    Block block;
    for (int64_t top = 0; top < samples.rows; top += kRows) {
      block.load(samples, top);
      const Column found = statistic(block);
      std::copy_n(found.values, block.rows, out + top);
    }
  }
};

// These return false, having done nothing, if the samples are out of range.
template <class Statistic>
bool reduce(const Samples& samples, double* out, Statistic statistic) {
  if (samples.width > kWidest || !samples.in_range()) return false;
  Reduction<Statistic> work = {samples, statistic, out};
  run_with(best_instructions(), work);
  return true;
}

// The last one is kept, as making a wide one takes as long as using it.
const Network& network_for(const Samples& samples) {
  static thread_local Network last(0);
  const int width = static_cast<int>(std::clamp<int64_t>(samples.width, 0, kWidest));
  if (last.width != width) last = Network(width);
  return last;
}

}  // namespace

#define JLSD_SAMPLES                                                                             \
  const double *values, int64_t length, const int64_t *start, const int64_t *size, int64_t rows, \
      const double *picks, int64_t width

JLSD_EXPORT bool jlsd_sample_median(JLSD_SAMPLES, bool absolute, double* out) {
  const Samples samples = {values, length, start, size, rows, picks, width};
  const Network& network = network_for(samples);
  return reduce(samples, out, [&](Block& block) JLSD_LAMBDA {
    for (int k = 0; absolute && k < block.width; ++k) {
      for (double& value : block.columns[k].values) value = std::abs(value);
    }
    const Column numbers = block.sort(network);
    Column found = block.middle(numbers);
    for (int row = 0; row < kRows; ++row) found[row] = numbers[row] > 0 ? found[row] : NAN;
    return found;
  });
}

JLSD_EXPORT bool jlsd_sample_central_mean(JLSD_SAMPLES, double reach, double* out) {
  const Samples samples = {values, length, start, size, rows, picks, width};
  const Network& network = network_for(samples);
  return reduce(samples, out, [&](Block& block) JLSD_LAMBDA {
    Column middle = block.middle(block.sort(network));
    const auto weight = [&, slope = 2 / reach](double value, int row) JLSD_LAMBDA {
      const double fading = 2 - slope * std::abs(value - middle[row]),
                   most = fading < 1 ? fading : 1;
      return most > 0 ? most : 0;
    };
    const Column total = block.fold({}, [&](double sum, double value, int row, int)
                                            JLSD_LAMBDA { return sum + weight(value, row); });
    const Column offset = block.fold({}, [&](double sum, double value, int row, int) JLSD_LAMBDA {
      return sum + weight(value, row) * (value - middle[row]);
    });
    for (int row = 0; row < kRows; ++row) middle[row] += offset[row] / total[row];
    return middle;
  });
}

JLSD_EXPORT bool jlsd_sample_clipped_median(JLSD_SAMPLES, int64_t rank, const double* below,
                                            const double* above, const double* tilt, double* out) {
  const Samples samples = {values, length, start, size, rows, picks, width};
  const Network& network = network_for(samples);
  return rank >= 0 && rank < width &&
         reduce(
             samples, out,
             [&](Block& block) JLSD_LAMBDA {
               const Column slope = block.of(tilt), down = block.of(below), up = block.of(above);
               for (int k = 0; k < block.width; ++k) {
                 const double side = 1 - 2.0 * k / std::max(block.width - 1, 1);
                 for (int row = 0; row < kRows; ++row)
                   block.columns[k][row] *= 1 + side * slope[row];
               }
               block.sort(network);
               Column level = block.columns[rank];
               for (int turn = 0; turn < 3; ++turn) {
                 level = block.middle(
                     block.fold({}, [&](double ends, double value, int row, int) JLSD_LAMBDA {
                       return ends + (value < level[row] - down[row] ? 1.0 : 0.0) +
                              (value <= level[row] + up[row] ? 1.0 : 0.0);
                     }));
               }
               return level;
             });
}

JLSD_EXPORT bool jlsd_sample_largest(JLSD_SAMPLES, double sign, double* out) {
  return reduce(
      {values, length, start, size, rows, picks, width}, out, [=](Block& block) JLSD_LAMBDA {
        return block.fold(block.columns[0], [=](double best, double value, int, int) JLSD_LAMBDA {
          return sign * value > sign * best || value != value ? value : best;
        });
      });
}

JLSD_EXPORT bool jlsd_sample_dot(JLSD_SAMPLES, const double* weights, double* out) {
  return reduce({values, length, start, size, rows, picks, width}, out,
                [=](Block& block) JLSD_LAMBDA {
                  return block.fold({}, [=](double sum, double value, int, int k)
                                            JLSD_LAMBDA { return sum + weights[k] * value; });
                });
}
