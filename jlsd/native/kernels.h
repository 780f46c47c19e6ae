// The kernels, on plain arrays in C order. jlsd/core/layout.py says what the arrays mean.
//
// Callers vouch for the arrays' sizes. Every index in them is checked here, and a bad one throws
// std::invalid_argument.
#pragma once

#include <cstdint>

namespace jlsd {

enum class Instructions { portable, avx2, avx512 };

// The widest that this processor has.
Instructions best_instructions();

struct Geometry {
  const double* wavelength;  // (rows), nm
  const int32_t* first;      // (rows), a pixel's bluest line
  const int32_t* count;      // (rows), its number of lines
  int64_t rows;
  const double* line_wavelength;  // (lines), nm, ascending
  int64_t lines;
  const double* velocity;  // (bins), km/s, ascending
  int64_t bins;
  bool uniform;
  bool nearest;
};

struct System {
  Geometry geometry;
  const double* weights;        // (groups, components, lines)
  const double* inverse_sigma;  // (groups, rows)
  const int32_t* group_of;      // (channels)
  int64_t groups;
  int64_t components;
  int64_t channels;

  int unknowns() const { return static_cast<int>(components * geometry.bins); }
  const double* weights_of(int64_t group, int64_t component) const {
    return weights + (group * components + component) * geometry.lines;
  }
};

void check(const System& system);

// A, (groups, unknowns, unknowns), and b, (channels, unknowns), for y of (channels, rows).
// The last digits may depend on the number of threads, but not on their timing.
void assemble(const System& system, const double* y, int threads, Instructions instructions,
              double* a, double* b);

// For a symmetric matrix LLᵀ of (size, size): L⁻¹ and the inverse, which are not finite unless it
// is positive definite.
void invert(const double* matrix, int64_t size, int threads, Instructions instructions,
            double* inverse_factor, double* inverse);

// S·M·z, (channels, rows), for z of (channels, unknowns).
void multiply(const System& system, const double* z, Instructions instructions, double* model);

// Spectra on one grid are interleaved in bundles of this many.
constexpr int kBundle = 16;

// b, (channels, bundles, unknowns, kBundle), for y of (channels, bundles, rows, kBundle).
void project(const System& system, const double* y, int64_t bundles, Instructions instructions,
             double* b);

}  // namespace jlsd
