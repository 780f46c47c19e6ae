// Stretches of pixels that see the same lines. stretches.py checks the sizes, and says what each
// function does.
#include <algorithm>
#include <cmath>

#include "exports.h"
#include "kernels.h"
#include "vectors.h"

namespace {

using namespace jlsd;

// The number of edges at or below a value, which is usually near the last answer.
int64_t rank_of(double value, const double* edges, int64_t size, int64_t last) {
  if (last == 0 || edges[last - 1] <= value) {
    for (int step = 0; step < 4; ++step, ++last) {
      if (last == size || value < edges[last]) return last;
    }
  }
  return std::upper_bound(edges, edges + size, value) - edges;
}

constexpr double kSuspect = 1e150;  // SUSPECT of stretches.py

// Values of Form in stretches.py.
enum Form { kPlain, kInverse, kScaled, kScaledDepth };

template <Form form>
struct Gathering {
  const double* values;
  const int64_t *start, *size;
  int64_t stretches;
  const double* scale;
  double* out;
  int64_t* suspects;
  int64_t found = 0;

  JLSD_INLINE double result(double value, int64_t row) const {
    if (form == kPlain) return value;
    if (form == kInverse) return 1 / value;
    return (form == kScaledDepth ? 1 - value : value) * scale[row];
  }

  static JLSD_INLINE int64_t is_sound(double value, double result) {
    const bool is_positive = form == kScaled || (form == kInverse ? result : value) > 0;
    const bool is_small = std::abs(result) <= kSuspect;
    return form == kPlain || (is_positive & is_small);
  }

  template <int Lanes>
  JLSD_INLINE void run() {
    constexpr int64_t kAhead = 4;
    for (int64_t stretch = 0, row = 0; stretch < stretches; row += size[stretch++]) {
      __builtin_prefetch(values + start[std::min(stretch + kAhead, stretches - 1)]);
      const double* __restrict from = values + start[stretch];
      double* __restrict to = out + row;
      const int64_t count = size[stretch];
      int64_t sound = 0;
      for (int64_t k = 0; k < count; ++k)
        sound += is_sound(from[k], to[k] = result(from[k], row + k));
      for (int64_t k = 0; sound < count && k < count; ++k) {
        if (!is_sound(from[k], to[k])) suspects[found++] = row + k;
      }
    }
  }
};

}  // namespace

// Fill in `rows` of out, and return the number of suspects; or −1 if a stretch is out of range.
JLSD_EXPORT int64_t jlsd_gather(const double* values, int64_t length, const int64_t* start,
                                const int64_t* size, int64_t stretches, int64_t form,
                                const double* scale, int64_t rows, double* out, int64_t* suspects) {
  for (int64_t k = 0; k < stretches; ++k) {
    if (start[k] < 0 || size[k] < 0 || size[k] > length - start[k]) return -1;
    rows -= size[k];
  }
  if (rows != 0) return -1;
  const auto found_by = [](auto work) {
    run_with(best_instructions(), work);
    return work.found;
  };
#define JLSD_GATHER(form) \
  found_by(Gathering<form>{values, start, size, stretches, scale, out, suspects})
  if (form == kInverse) return JLSD_GATHER(kInverse);
  if (form == kScaled) return JLSD_GATHER(kScaled);
  return form == kScaledDepth ? JLSD_GATHER(kScaledDepth) : JLSD_GATHER(kPlain);
}

// Fill in stretches, (pixels, 4), and return how many there are.
JLSD_EXPORT int64_t jlsd_find_stretches(const double* wavelength, int64_t pixels,
                                        const double* opens, const double* closes, int64_t lines,
                                        int64_t* stretches) {
  int64_t found = 0, opened = 0, closed = 0;
  for (int64_t start = 0, end = 0; start < pixels; start = end) {
    const double here = wavelength[end++];
    if (std::isnan(here)) continue;
    opened = rank_of(here, opens, lines, opened);
    closed = rank_of(here, closes, lines, closed);
    const double low = std::max(opened ? opens[opened - 1] : 0, closed ? closes[closed - 1] : 0);
    const double high = std::min(opened < lines ? opens[opened] : HUGE_VAL,
                                 closed < lines ? closes[closed] : HUGE_VAL);
    while (end < pixels && wavelength[end] >= low && wavelength[end] < high) ++end;
    if (opened > closed) {
      const int64_t stretch[] = {start, end - start, closed, opened - closed};
      std::copy_n(stretch, 4, stretches + 4 * found++);
    }
  }
  return found;
}
