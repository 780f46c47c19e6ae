// Whittaker's smoother. whittaker.py checks the sizes, and gives the equations.
#include <cstdint>

#include "exports.h"
#include "kernels.h"
#include "vectors.h"

namespace {

using namespace jlsd;

// Each array of the scratch memory has this many zeros at both ends.
constexpr int kMargin = 3;
constexpr double kSecond[] = {1, -2, 1, 0}, kThird[] = {-1, 3, -3, 1};

struct Smoothing {
  const double *values, *weight, *given_second, *given_third;
  int64_t size;
  double *scratch, *out;
  bool sound = true;

  double* array(int k) const { return scratch + k * (size + 2 * kMargin) + kMargin; }

  template <int Lanes>
  JLSD_INLINE void run() {
    double *second = array(4), *third = array(5), *z = array(6), *change = array(7);
    for (int64_t k = 2; k < size; ++k) second[k - 2] = given_second[k - 2];
    for (int64_t k = 3; k < size; ++k) third[k - 3] = given_third[k - 3];
    if (!(sound = factor(second, third))) return;
    for (int64_t k = 0; k < size; ++k) z[k] = weight[k] * values[k];
    substitute(z);

    // The residual comes from differences, which keep the digits that the matrix has lost.
    for (int64_t k = 0; k < size; ++k) {
      const double here = (z[k + 2] - z[k + 1]) - (z[k + 1] - z[k]);
      const double next = (z[k + 3] - z[k + 2]) - (z[k + 2] - z[k + 1]);
      second[k] *= here;
      third[k] *= next - here;
    }
    for (int64_t k = 0; k < size; ++k) change[k] = weight[k] * (values[k] - z[k]);
    for (int64_t k = 0; k < size; ++k) {
      for (int n = 0; n < 4; ++n)
        change[k] -= kSecond[n] * second[k - n] + kThird[n] * third[k - n];
    }
    substitute(change);
    for (int64_t k = 0; k < size; ++k) out[k] = z[k] + change[k];
  }

  // LDLᵀ. Array 0 becomes the inverse of D, and arrays 1 to 3 the bands of L.
  JLSD_INLINE bool factor(const double* second, const double* third) const {
    for (int64_t k = 0; k < size; ++k) array(0)[k] = weight[k];
#pragma GCC unroll 4
    for (int band = 0; band < 4; ++band) {
      double* __restrict own = array(band);
      for (int64_t k = 0; k < size; ++k) {
        for (int n = 0; n + band < 4; ++n) {
          own[k] += kSecond[n] * kSecond[n + band] * second[k - n] +
                    kThird[n] * kThird[n + band] * third[k - n];
        }
      }
    }
    double* bands[] = {array(0), array(1), array(2), array(3)};
    double taken[4][4] = {};  // by the columns so far, from the bands of the next three
    for (int64_t k = 0; k < size; ++k) {
      double column[4];
      for (int n = 0; n < 4; ++n) column[n] = bands[n][k] - taken[0][n];
      if (!(column[0] > 0)) return false;
      const double inverse = bands[0][k] = 1 / column[0];
      for (int n = 1; n < 4; ++n) {
        const double ratio = bands[n][k] = column[n] * inverse;
        for (int m = n; m < 4; ++m) taken[n - 1][m - n] = taken[n][m - n] + ratio * column[m];
      }
    }
    return true;
  }

  JLSD_INLINE void substitute(double* z) const {
    const double *inverse = array(0), *near = array(1), *middle = array(2), *far = array(3);
    double last[3] = {};
    const auto keep = [&](double value) JLSD_LAMBDA {
      last[2] = last[1];
      last[1] = last[0];
      return last[0] = value;
    };
    for (int64_t k = 0; k < size; ++k) {
      z[k] = inverse[k] *
             keep(z[k] - far[k - 3] * last[2] - middle[k - 2] * last[1] - near[k - 1] * last[0]);
    }
    for (int64_t k = size - 1; k >= 0; --k) {
      z[k] = keep(z[k] - far[k] * last[2] - middle[k] * last[1] - near[k] * last[0]);
    }
  }
};

}  // namespace

// `scratch` is (8, size + 6), of zeros. Returns false at a pivot that is not positive.
JLSD_EXPORT bool jlsd_whittaker(const double* values, const double* weight, const double* second,
                                const double* third, int64_t size, double* scratch, double* out) {
  Smoothing work = {values, weight, second, third, size, scratch, out};
  run_with(best_instructions(), work);
  return work.sound;
}
