#include "schedule.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <tuple>

#include "locate.h"

namespace jlsd {
namespace {

// Beyond this, the place of a cell would not fit 32 bits.
constexpr int64_t kMostUnknowns = 16000;
// In bins: how far past the outer ones rounding may put a line.
constexpr double kRounding = 1e-6;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// k lines cost k²/2 scattered pairs, or k × unknowns multiplications in registers.
int most_sparse_lines(const System& system) { return std::max(12, system.unknowns() / 5); }

// Whether two lines keep nearly the same distance in bins, and positions have digits to spare.
bool suits_pairs(const Geometry& geometry) {
  const Axis axis(geometry);
  return geometry.uniform && !geometry.nearest && axis.light < 1e12 &&
         std::abs(axis.rest) < axis.light / 2;
}

// The pairs are scattered with no further check, so this guards the memory too.
bool falls_among_bins(const Geometry& geometry, const Axis& axis, const Stretch& stretch) {
  const double bluest = geometry.line_wavelength[stretch.first];
  const double reddest = geometry.line_wavelength[stretch.end - 1];
  const double least = reddest * (1 - (axis.rest + kRounding) / axis.light);
  const double most = bluest * (1 + (geometry.bins - 1 + kRounding - axis.rest) / axis.light);
  const double* pixels = geometry.wavelength + stretch.row;
  const auto is_inside = [=](double pixel) { return pixel > least && pixel < most; };
  return bluest > 1e-100 && reddest < 1e100 &&
         std::all_of(pixels, pixels + stretch.length, is_inside);
}

std::vector<Stretch> find_stretches(const Geometry& geometry) {
  const auto rows = static_cast<int32_t>(geometry.rows);
  std::vector<Stretch> stretches;
  for (int32_t row = 0, end = 0; row < rows; row = end) {
    const int32_t first = geometry.first[row], count = geometry.count[row];
    while (end < rows && geometry.first[end] == first && geometry.count[end] == count) ++end;
    if (count > 0) stretches.push_back({first, first + count, row, end - row});
  }
  std::sort(stretches.begin(), stretches.end(), [](const Stretch& a, const Stretch& b) {
    return std::tie(a.first, a.end, a.row) < std::tie(b.first, b.end, b.row);
  });
  return stretches;
}

// The stretches' first and last lines both ascend, so each line reaches one run of them.
std::vector<Window> find_windows(const Geometry& geometry, const std::vector<Stretch>& sparse) {
  std::vector<Window> windows;
  int32_t pixel = 0, next_line = 0;
  size_t closed = 0;
  for (const Stretch& stretch : sparse) {
    while (closed < windows.size() && windows[closed].line < stretch.first) {
      windows[closed++].end = pixel;
    }
    for (int32_t line = std::max(next_line, stretch.first); line < stretch.end; ++line) {
      windows.push_back({geometry.line_wavelength[line], line, pixel, pixel});
    }
    next_line = stretch.end;
    pixel += stretch.length;
  }
  while (closed < windows.size()) windows[closed++].end = pixel;
  return windows;
}

}  // namespace

Axis::Axis(const Geometry& geometry) {
  const double* grid = geometry.velocity;
  const double density = (geometry.bins - 1) / (grid[geometry.bins - 1] - grid[0]);
  light = kLightSpeed * density;
  rest = -grid[0] * density;
}

void check(const System& system) {
  const Geometry& geometry = system.geometry;
  require(geometry.rows >= 0 && geometry.rows <= INT32_MAX, "there are too many pixels");
  require(geometry.lines >= 0 && geometry.lines <= INT32_MAX / 2, "there are too many lines");
  require(geometry.bins >= 2, "there must be two or more bins");
  require(system.groups >= 1 && system.components >= 1, "there are no weights");
  require(system.components <= kMostUnknowns / geometry.bins, "there are too many unknowns");
  for (int64_t channel = 0; channel < system.channels; ++channel) {
    const int32_t group = system.group_of[channel];
    require(group >= 0 && group < system.groups, "a channel's group does not exist");
  }
  for (int64_t bin = 1; bin < geometry.bins; ++bin) {
    require(geometry.velocity[bin] > geometry.velocity[bin - 1], "the bins do not ascend");
  }
  for (int64_t line = 1; line < geometry.lines; ++line) {
    const double* here = geometry.line_wavelength + line;
    require(here[0] >= here[-1], "the lines do not ascend");
  }
  // As unsigned numbers, negative ones are too large. There is no branch, so this vectorises.
  const auto lines = static_cast<uint32_t>(geometry.lines);
  uint32_t bad = 0;
  for (int64_t row = 0; row < geometry.rows; ++row) {
    const auto first = static_cast<uint32_t>(geometry.first[row]);
    const auto count = static_cast<uint32_t>(geometry.count[row]);
    bad |= (first > lines) | (count > lines - first);
  }
  require(!bad, "a pixel's lines are out of range");
}

Schedule make_schedule(const System& system) {
  const Geometry& geometry = system.geometry;
  const Axis axis(geometry);
  const bool by_pairs = suits_pairs(geometry);
  Schedule schedule;
  for (const Stretch& stretch : find_stretches(geometry)) {
    const int32_t count = stretch.end - stretch.first;
    const bool is_dense = count > most_sparse_lines(system);
    const bool ascends = schedule.sparse.empty() || stretch.end >= schedule.sparse.back().end;
    if (by_pairs && !is_dense && ascends && falls_among_bins(geometry, axis, stretch)) {
      schedule.sparse.push_back(stretch);
    } else {
      std::vector<int32_t>& rows = is_dense ? schedule.dense : schedule.uneven;
      for (int32_t k = 0; k < stretch.length; ++k) rows.push_back(stretch.row + k);
      schedule.most_lines = std::max(schedule.most_lines, count);
    }
  }
  schedule.windows = find_windows(geometry, schedule.sparse);
  return schedule;
}

}  // namespace jlsd
