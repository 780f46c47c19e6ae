// The pixels, parted among the three ways of summing them.
#pragma once

#include <vector>

#include "kernels.h"

namespace jlsd {

// Neighbouring rows that see the same lines, which are those from `first` up to `end`.
struct Stretch {
  int32_t first, end, row, length;
};

// The sparse pixels that a line reaches, counted along the stretches laid end to end.
struct Window {
  double wavelength;  // the line's
  int32_t line, begin, end;
};

// Evenly spaced bins, on which a line of wavelength L lies at (λ − L) × light / L + rest, as seen
// from a pixel at λ. Both numbers are in bins.
struct Axis {
  explicit Axis(const Geometry& geometry);

  double light;  // the speed of light
  double rest;   // where the velocity is zero
};

struct Schedule {
  // In order of wavelength. Every line of every pixel is sure to fall among the bins, to rounding.
  std::vector<Stretch> sparse;
  std::vector<Window> windows;  // in order too, and none is empty
  std::vector<int32_t> dense;   // rows with so many lines that their rows of M are written out
  std::vector<int32_t> uneven;  // the other rows that have lines, as with uneven or nearest bins
  int32_t most_lines = 0;       // of a row of those two kinds
};

Schedule make_schedule(const System& system);

}  // namespace jlsd
