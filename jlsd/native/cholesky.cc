// The Cholesky factor of a normal matrix, the factor's inverse, and the matrix's inverse.
//
// LAPACK takes twice as long at a few hundred bins, where it spends its time on packing and on
// small triangles. Here the matrices stay in panels a few vectors wide, as the multiplications
// read them. Each panel is a task, and the digits do not depend on the number of threads.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <thread>
#include <vector>

#include "buffer.h"
#include "kernels.h"
#include "threads.h"
#include "vectors.h"

namespace jlsd {
namespace {

constexpr int kVectors = 3;  // across a panel

int lanes_of(Instructions instructions) {
  if (instructions == Instructions::avx512) return 8;
  return instructions == Instructions::avx2 ? 4 : 2;
}

// A few rows of a panel: as many sums as keep the multipliers busy, and fit the registers.
template <int Lanes>
struct Tile {
  static constexpr int kRows = Lanes == 2 ? 3 : 4, kWidth = kVectors * Lanes;

  // The sum over `depth` rows of left[row][r] × right[row][:], for each r.
  JLSD_INLINE Tile(const double* left, const double* right, int64_t depth) {
    for (; depth > 0; --depth, left += kWidth, right += kWidth) {
#pragma GCC unroll 4
      for (int r = 0; r < kRows; ++r) {
#pragma GCC unroll 3
        for (int v = 0; v < kVectors; ++v) {
          sums[r][v] += left[r] * vector_at<Lanes>(right + v * Lanes).lanes;
        }
      }
    }
  }

  typename VectorOf<Lanes>::type sums[kRows][kVectors] = {};
};

// With the matrix as UᵀU and X as the inverse of Uᵀ, the tasks are the panels of U, then those of
// X, then those of XᵀX. The matrix is padded to whole panels with the identity.
class Inversion {
 public:
  Inversion(const double* matrix, int64_t size, int lanes, double* inverse_factor, double* inverse)
      : matrix_(matrix),
        inverse_factor_(inverse_factor),
        inverse_(inverse),
        size_(size),
        width_(kVectors * lanes),
        panels_((size + width_ - 1) / width_),
        padded_(panels_ * width_),
        values_(padded_ * (padded_ + width_)),
        scale_(padded_),
        done_(2 * panels_) {}

  size_t tasks() const { return 3 * panels_; }

  template <int Lanes>
  JLSD_INLINE void run(int64_t task) {
    const int64_t panel = task % panels_;
    if (task >= 2 * panels_) return multiply<Lanes>(panel);
    if (task < panels_) {
      copy_in(panel);
      substitute<Lanes, true>(upper(panel), 0, panel + 1);
    } else {
      set_to_identity(panel);
      substitute<Lanes, false>(lower(panel), panel, panels_);
      copy_out<Lanes>(panel);
    }
    done_[task].store(true, std::memory_order_release);
  }

 private:
  // A panel of U has its rows down to the diagonal, and one of X has those from there on.
  double* upper(int64_t panel) const { return &values_[panel * (padded_ + width_) * width_]; }
  double* lower(int64_t panel) const { return upper(panel) + width_ * width_; }

  // Tasks start in order, so one that is waited for is running.
  void wait_for(int64_t task) const {
    while (!done_[task].load(std::memory_order_acquire)) std::this_thread::yield();
  }

  // As the matrix is symmetric, a panel's columns are read from its rows.
  JLSD_INLINE void copy_in(int64_t panel) {
    const int64_t left = panel * width_, height = left + width_;
    double* out = upper(panel);
    if (height > size_) std::fill_n(out, height * width_, 0.0);
    for (int64_t column = left; column < height; ++column, ++out) {
      if (column >= size_) {
        out[column * width_] = 1;
        continue;
      }
      const double* row = matrix_ + column * size_;
      for (int64_t k = 0; k < std::min(height, size_); ++k) out[k * width_] = row[k];
    }
  }

  JLSD_INLINE void set_to_identity(int64_t panel) {
    double* corner = lower(panel) + panel * width_ * width_;
    std::fill_n(corner, (padded_ - panel * width_) * width_, 0.0);
    for (int64_t k = 0; k < width_; ++k) corner[k * width_ + k] = 1;
  }

  // Solve Uᵀ·x = values in place, in the squares from `first` up to `end`. For a panel of U itself,
  // the last square has its pivots. One that is not positive leaves NaN or infinity.
  template <int Lanes, bool Factoring>
  JLSD_INLINE void substitute(double* values, int64_t first, int64_t end) {
    constexpr int kRows = Tile<Lanes>::kRows, kWidth = Tile<Lanes>::kWidth;
    const int64_t top = first * kWidth;
    for (int64_t square = first; square < end; ++square) {
      const bool has_pivots = Factoring && square == end - 1;
      if (!has_pivots) wait_for(square);
      for (int column = 0; column < kWidth; column += kRows) {
        const int64_t start = square * kWidth + column;
        const double* left = upper(square) + column;
        Tile<Lanes> tile(left + top * kWidth, values + top * kWidth, start - top);
#pragma GCC unroll 4
        for (int r = 0; r < kRows; ++r) {
          double* row = values + (start + r) * kWidth;
          for (int v = 0; v < kVectors; ++v)
            vector_at<Lanes>(row + v * Lanes).lanes -= tile.sums[r][v];
          if (has_pivots) scale_[start + r] = 1 / std::sqrt(row[column + r]);
          const double scale = scale_[start + r];
          for (int v = 0; v < kVectors; ++v) vector_at<Lanes>(row + v * Lanes).lanes *= scale;
#pragma GCC unroll 4
          for (int later = r + 1; later < kRows; ++later) {
            const double factor = left[(start + r) * kWidth + later];
            for (int v = 0; v < kVectors; ++v) {
              tile.sums[later][v] += factor * vector_at<Lanes>(row + v * Lanes).lanes;
            }
          }
        }
      }
    }
  }

  // One row of a panel, or the part of it that is not padding.
  template <int Lanes>
  JLSD_INLINE void copy_row(const double* row, int64_t left, double* out) const {
    if (left + Tile<Lanes>::kWidth > size_) {
      std::copy_n(row, size_ - left, out + left);
      return;
    }
    for (int v = 0; v < kVectors; ++v) {
      vector_at<Lanes>(out + left + v * Lanes).lanes = vector_at<Lanes>(row + v * Lanes).lanes;
    }
  }

  template <int Lanes>
  JLSD_INLINE void copy_out(int64_t panel) {
    const int64_t left = panel * width_, right = std::min(left + width_, size_);
    for (int64_t row = left; row < size_; ++row) {
      double* out = inverse_factor_ + row * size_;
      copy_row<Lanes>(lower(panel) + row * width_, left, out);
      if (row < right) std::fill(out + right, out + size_, 0.0);
    }
  }

  // A panel of XᵀX from the diagonal down, and its mirror image.
  template <int Lanes>
  JLSD_INLINE void multiply(int64_t panel) {
    constexpr int kRows = Tile<Lanes>::kRows, kWidth = Tile<Lanes>::kWidth;
    const int64_t left = panel * kWidth, right = std::min(left + kWidth, size_);
    for (int64_t start = left; start < size_; start += kRows) {
      wait_for(panels_ + start / kWidth);
      const double* own = lower(start / kWidth) + start % kWidth;
      const Tile<Lanes> tile(own + start * kWidth, lower(panel) + start * kWidth, size_ - start);
      double rows[kRows][kWidth];
      for (int r = 0; r < kRows; ++r) {
        for (int v = 0; v < kVectors; ++v)
          vector_at<Lanes>(rows[r] + v * Lanes).lanes = tile.sums[r][v];
      }
      for (int64_t row = start; row < std::min(start + kRows, size_); ++row) {
        copy_row<Lanes>(rows[row - start], left, inverse_ + row * size_);
        for (int64_t k = left; k < right; ++k)
          inverse_[k * size_ + row] = rows[row - start][k - left];
      }
    }
  }

  const double* matrix_;
  double *inverse_factor_, *inverse_;
  const int64_t size_, width_, panels_, padded_;
  Buffer<double> values_;  // (panel, row, column)
  Buffer<double> scale_;   // the inverse of U's diagonal
  std::vector<std::atomic<bool>> done_;
};

struct Task {
  Inversion& inversion;
  size_t index;

  template <int Lanes>
  JLSD_INLINE void run() {
    inversion.run<Lanes>(index);
  }
};

}  // namespace

void invert(const double* matrix, int64_t size, int threads, Instructions instructions,
            double* inverse_factor, double* inverse) {
  Inversion inversion(matrix, size, lanes_of(instructions), inverse_factor, inverse);
  in_parallel(std::clamp(threads, 1, 256), inversion.tasks(), [&](size_t index, int) {
    Task task = {inversion, index};
    run_with(instructions, task);
  });
}

}  // namespace jlsd
