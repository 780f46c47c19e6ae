// The compiled library on seeded random input, for the sanitizers, against plain loops.
// Every array has exactly its own size, so that one step too far is seen.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels.h"

#define best_instructions machine_instructions
#include "instructions.cc"
#undef best_instructions

extern "C" {
void jlsd_convolve(const double*, const double*, int64_t, double*, int64_t);
void jlsd_filter_at(const double*, const double*, int64_t, const int64_t*, int64_t, double*);
void jlsd_interpolate(const double*, int64_t, const double*, const double*, int64_t, bool, double*);
bool jlsd_logarithm(const double*, int64_t, double, double*);
void jlsd_search(const double*, int64_t, const double*, int64_t, int64_t*);
int64_t jlsd_outside(const double*, int64_t, double, double, bool, int64_t*);
double jlsd_quadratic_form(const double*, const double*, int64_t);
#define SAMPLES \
  const double*, int64_t, const int64_t*, const int64_t*, int64_t, const double*, int64_t
bool jlsd_sample_median(SAMPLES, bool, double*);
bool jlsd_sample_central_mean(SAMPLES, double, double*);
bool jlsd_sample_clipped_median(SAMPLES, int64_t, const double*, const double*, const double*,
                                double*);
bool jlsd_sample_largest(SAMPLES, double, double*);
bool jlsd_sample_dot(SAMPLES, const double*, double*);
bool jlsd_whittaker(const double*, const double*, const double*, const double*, int64_t, double*,
                    double*);
int64_t jlsd_stray_runs(const double*, const double*, const int64_t*, int64_t, double*);
int64_t jlsd_gather(const double*, int64_t, const int64_t*, const int64_t*, int64_t, int64_t,
                    const double*, int64_t, double*, int64_t*);
int64_t jlsd_find_stretches(const double*, int64_t, const double*, const double*, int64_t,
                            int64_t*);
bool jlsd_interleave(const double* const*, int64_t, int64_t, const int64_t*, const double*, int64_t,
                     bool, double*, int64_t, double*);
int64_t jlsd_count_lines(const char*, int64_t);
bool jlsd_read_rows(const char*, int64_t, char, double*, int64_t, int64_t);
bool jlsd_read_fixed(const char*, int64_t, const int64_t*, double*, int64_t, int64_t);
}

using namespace jlsd;
using Doubles = std::vector<double>;

Instructions in_use;
Instructions jlsd::best_instructions() { return in_use; }

namespace {

constexpr double kC = 299792.458;
std::mt19937_64 generator;
int seed;

int upto(int most) { return generator() % (most + 1); }
double between(double low, double high) {
  return low + (high - low) * std::ldexp(generator() >> 11, -53);
}
Doubles drawn(size_t size, double low, double high, bool sorted = false) {
  Doubles values(size);
  for (double& value : values) value = between(low, high);
  if (sorted) std::sort(values.begin(), values.end());
  return values;
}

void expect(bool condition, const char* what) {
  if (condition) return;
  std::printf("%s: seed %d, instruction set %d\n", what, seed, static_cast<int>(in_use));
  std::exit(1);
}

void expect_close(const Doubles& found, const Doubles& wanted, const char* what) {
  double scale = 0;
  for (double value : wanted) scale = std::max(scale, std::abs(value));
  for (size_t k = 0; k < wanted.size(); ++k) {
    expect(std::abs(found[k] - wanted[k]) <= 1e-11 * scale, what);
  }
}

// Overlapping orders with gaps, and lines that are clustered, doubled or out of reach.
struct Case {
  Case() {
    const int bins = 2 + upto(upto(1) ? 4 : 70), groups = 1 + upto(2), components = 1 + upto(2);
    const bool uniform = upto(2);
    // Over a wide range of velocity, the distance of two lines changes by several bins.
    const double wide = upto(2) ? 1 : 1000, span = wide * (upto(1) ? 0.5 : 6);
    velocity = drawn(bins, -60 * wide, 60 * wide, true);
    for (int k = 0; uniform && k < bins; ++k) velocity[k] = wide * (-40 + 100.0 * k / (bins - 1));
    lines = drawn(upto(3) ? upto(300) : upto(2), 500, 500 + span, true);
    if (lines.size() > 5) lines[2] = lines[3];
    for (int order = upto(3); order > 0; --order) {
      const double start = between(499.9, 500 + span / 2), step = between(0, span / 500);
      const int finer = upto(9) ? 1 : 12;  // which makes several pieces of a projection
      for (int k = upto(500 * finer); k > 0; --k) wavelength.push_back(start + k * step / finer);
    }
    // Pixels on a window's edges, to the last digit.
    for (size_t k = 0; k < lines.size(); k += 3) {
      wavelength.push_back(lines[k] * (1 + (k % 2 ? velocity[0] : velocity.back()) / kC));
    }
    if (!upto(4)) std::shuffle(wavelength.begin(), wavelength.end(), generator);
    wavelength.shrink_to_fit();
    const size_t rows = wavelength.size();
    first.resize(rows);
    count.resize(rows);
    for (size_t row = 0; row < rows; ++row) {
      for (double line : lines) {
        first[row] += speed(row, line) > velocity.back();
        count[row] += speed(row, line) >= velocity[0] && speed(row, line) <= velocity.back();
      }
      if (!upto(50)) count[row] = 0;
    }
    weights = drawn(groups * components * lines.size(), -1, 2);
    inverse_sigma = drawn(groups * rows, -0.2, 3);
    for (double& value : inverse_sigma) value = std::max(value, 0.0);
    if (groups > 1 && upto(1)) std::copy_n(inverse_sigma.data(), rows, inverse_sigma.data() + rows);
    group_of.resize(upto(5));
    for (int32_t& group : group_of) group = upto(groups - 1);
    const Geometry geometry = {
        wavelength.data(),     first.data(),    count.data(), int64_t(rows), lines.data(),
        int64_t(lines.size()), velocity.data(), bins,         uniform,       !upto(3)};
    system = {geometry, weights.data(), inverse_sigma.data(),    group_of.data(),
              groups,   components,     int64_t(group_of.size())};
  }

  double speed(size_t row, double line) const { return (wavelength[row] - line) / line * kC; }

  Doubles row_of_m(int group, size_t row) const {
    Doubles m(system.unknowns());
    for (int line = first[row]; line < first[row] + count[row]; ++line) {
      const double v = speed(row, lines[line]);
      size_t bin = 0;
      while (bin + 2 < velocity.size() && velocity[bin + 1] <= v) ++bin;
      double share = (v - velocity[bin]) / (velocity[bin + 1] - velocity[bin]);
      if (system.geometry.nearest) share = share > 0.5;
      for (int c = 0; c < system.components; ++c) {
        const double w = system.weights_of(group, c)[line];
        const double scaled = w * inverse_sigma[group * wavelength.size() + row];
        m[c * velocity.size() + bin] += scaled * (1 - share);
        m[c * velocity.size() + bin + 1] += scaled * share;
      }
    }
    return m;
  }

  Doubles wavelength, lines, velocity, weights, inverse_sigma;
  std::vector<int32_t> first, count, group_of;
  System system;
};

void kernels() {
  Case c;
  const size_t n = c.system.unknowns(), rows = c.wavelength.size(), channels = c.group_of.size();
  const size_t bundles = 1 + upto(1);
  const Doubles y = drawn(channels * rows, -1, 1);
  const Doubles many = drawn(channels * bundles * rows * kBundle, -1, 1);
  Doubles a(c.system.groups * n * n), b(channels * n), p(channels * bundles * n * kBundle);
  const Doubles z = drawn(channels * n, -1, 1);
  Doubles model(y.size()), found_model(y.size(), NAN);
  Doubles found_a(a.size(), NAN), found_b(b.size(), NAN), found_p(p.size(), NAN);
  for (int group = 0; group < c.system.groups; ++group) {
    for (size_t row = 0; row < rows; ++row) {
      const Doubles m = c.row_of_m(group, row);
      for (size_t i = 0; i < n; ++i) {
        if (m[i] == 0) continue;
        for (size_t j = 0; j < n; ++j) a[(group * n + i) * n + j] += m[i] * m[j];
        for (size_t k = 0; k < channels; ++k) {
          if (c.group_of[k] != group) continue;
          model[k * rows + row] += m[i] * z[k * n + i];
          b[k * n + i] += m[i] * y[k * rows + row];
          for (size_t at = k * bundles; at < (k + 1) * bundles; ++at) {
            const double* values = &many[(at * rows + row) * kBundle];
            for (int s = 0; s < kBundle; ++s) p[(at * n + i) * kBundle + s] += m[i] * values[s];
          }
        }
      }
    }
  }
  const auto run = [&] {
    assemble(c.system, y.data(), upto(4), in_use, found_a.data(), found_b.data());
    project(c.system, many.data(), bundles, in_use, found_p.data());
    multiply(c.system, z.data(), in_use, found_model.data());
  };
  run();
  expect_close(found_a, a, "A");
  expect_close(found_b, b, "b");
  expect_close(found_p, p, "the projection");
  expect_close(found_model, model, "the model");
  if (rows == 0) return;

  // Runs of lines that are in range but wrong give nonsense, and must touch nothing else.
  for (int k = 0; k < 40; ++k) {
    const size_t row = upto(rows - 1);
    c.first[row] = upto(c.lines.size());
    c.count[row] = upto(c.lines.size() - c.first[row]);
    const double wild[] = {NAN, INFINITY, -1e300, 0, 501};
    c.wavelength[upto(rows - 1)] = wild[upto(4)];
  }
  run();
  const int32_t outside[] = {-1, INT32_MIN, INT32_MAX, int32_t(c.lines.size() + 1)};
  (upto(1) ? c.first : c.count)[upto(rows - 1)] = outside[upto(3)];
  try {
    run();
  } catch (const std::invalid_argument&) {
    return;
  }
  expect(false, "an index out of range was taken");
}

void inversion() {
  const int n = 1 + upto(upto(1) ? 12 : 80);
  const Doubles root = drawn(n * n, -1, 1);
  Doubles matrix(n * n), identity(n * n), by_inverse(n * n), by_factor(n * n);
  Doubles factor(n * n, NAN), inverse(n * n, NAN);
  const auto for_each = [n](auto add) {
    for (int k = 0; k < n * n * n; ++k) add(k / n / n, k / n % n, k % n);
  };
  for (int i = 0; i < n; ++i) matrix[i * n + i] = identity[i * n + i] = 1;
  for_each([&](int i, int j, int k) { matrix[i * n + j] += root[i * n + k] * root[j * n + k]; });
  invert(matrix.data(), n, upto(4), in_use, factor.data(), inverse.data());
  for_each([&](int i, int j, int k) {
    by_inverse[i * n + j] += matrix[i * n + k] * inverse[k * n + j];
    by_factor[i * n + j] += factor[k * n + i] * factor[k * n + j];
    expect(j <= i || factor[i * n + j] == 0, "the factor's upper triangle");
  });
  expect_close(by_inverse, identity, "the inverse");
  expect_close(by_factor, inverse, "the inverse factor");

  matrix[upto(n - 1) * (n + 1)] = -upto(1);
  invert(matrix.data(), n, upto(4), in_use, factor.data(), inverse.data());
  expect(!std::isfinite(inverse.back()), "a matrix that is not positive definite");
}

void arrays() {
  const int size = upto(300), taps = 1 + upto(40), knots = 1 + upto(20);
  const Doubles values = drawn(size + taps - 1, -1, 1), kernel = drawn(taps, -1, 1);
  Doubles out(size), wanted(size);
  jlsd_convolve(values.data(), kernel.data(), taps, out.data(), size);
  for (int k = 0; k < size; ++k) {
    for (int tap = 0; tap < taps; ++tap) wanted[k] += kernel[taps - 1 - tap] * values[k + tap];
  }
  expect_close(out, wanted, "convolve");
  std::vector<int64_t> starts(size);
  std::iota(starts.begin(), starts.end(), 0);
  const Doubles reversed(kernel.rbegin(), kernel.rend());
  jlsd_filter_at(values.data(), reversed.data(), taps, starts.data(), size, out.data());
  expect_close(out, wanted, "filter");

  const Doubles at = drawn(size, -1, 2, true), x = drawn(knots, 0, 1, true);
  jlsd_interpolate(at.data(), size, x.data(), x.data(), knots, true, out.data());
  for (int k = 0; k < size; ++k) wanted[k] = std::exp(std::clamp(at[k], x[0], x.back()));
  expect_close(out, wanted, "interpolate");

  expect(jlsd_logarithm(wanted.data(), size, 1, out.data()), "positive numbers");
  for (int k = 0; k < size; ++k) wanted[k] = std::log(wanted[k]);
  expect_close(out, wanted, "logarithm");

  std::vector<int64_t> places(taps);
  jlsd_search(at.data(), size, kernel.data(), taps, places.data());
  for (int k = 0; k < taps; ++k) {
    expect(at.begin() + places[k] == std::lower_bound(at.begin(), at.end(), kernel[k]), "search");
  }
  const double low = between(-2, 1);
  const auto is_low = [=](double value) { return value < low; };
  expect(jlsd_outside(kernel.data(), taps, low, 1, false, places.data()) ==
             std::count_if(kernel.begin(), kernel.end(), is_low),
         "outside");
  expect(jlsd_outside(kernel.data(), taps, 2, 3, true, places.data()) == taps - 1, "steps");

  const Doubles ones(taps * taps, 1);
  const double sum = std::accumulate(kernel.begin(), kernel.end(), 0.0);
  expect(std::abs(jlsd_quadratic_form(ones.data(), kernel.data(), taps) - sum * sum) < 1e-11,
         "quadratic form");

  std::vector<int64_t> pixels(size);
  for (int64_t& pixel : pixels) pixel = upto(taps - 1);
  const bool sound = size == 0 || upto(1);
  if (!sound) pixels[upto(size - 1)] = upto(1) ? -1 : taps;
  const std::vector<const double*> spectra(kBundle, kernel.data());
  Doubles y(size * kBundle), totals(kBundle);
  const bool taken = jlsd_interleave(spectra.data(), 1, taps, pixels.data(), at.data(), size, false,
                                     y.data(), size, totals.data());
  expect(taken == sound, "interleave");
  for (int k = 0; sound && k < size; ++k) {
    expect(y[k * kBundle + 9] == kernel[pixels[k]] * at[k], "bundle");
  }
}

void stretches() {
  const int length = upto(300), lines = 1 + upto(20);
  const Doubles values = drawn(length, -1, 1, upto(1)), opens = drawn(lines, -1, 1, true);
  Doubles closes = opens, wanted;
  for (double& edge : closes) edge += 0.1;
  std::vector<int64_t> found(4 * length);
  const int64_t count =
      jlsd_find_stretches(values.data(), length, opens.data(), closes.data(), lines, found.data());
  std::vector<int64_t> start(count), size(count);
  for (int k = 0; k < count; ++k) {
    start[k] = found[4 * k];
    size[k] = found[4 * k + 1];
    wanted.insert(wanted.end(), &values[start[k]], &values[start[k]] + size[k]);
  }
  Doubles out(wanted.size());
  std::vector<int64_t> suspects(wanted.size());
  const auto gather = [&](int form) {
    return jlsd_gather(values.data(), length, start.data(), size.data(), count, form, wanted.data(),
                       out.size(), out.data(), suspects.data());
  };
  const int64_t dark = std::count_if(wanted.begin(), wanted.end(), [](double x) { return x < 0; });
  expect(gather(1) == dark && gather(2) == 0 && gather(3) == dark, "suspects");
  expect(gather(0) == 0 && out == wanted, "gather");
  if (count) (upto(1) ? start : size)[upto(count - 1)] = upto(1) ? -1 : length + 1;
  expect(!count || gather(upto(3)) == -1, "a stretch out of range was taken");
}

void stray_runs() {
  const int size = upto(99);
  Doubles residual = drawn(size, -1, 1), scatter = drawn(size, 0, 0.1), out(size);
  std::vector<int64_t> order(size);
  for (int k = 1; k < size; ++k) order[k] = order[k - 1] + !upto(9);
  if (size) (upto(1) ? residual : scatter)[upto(size - 1)] = NAN;
  jlsd_stray_runs(residual.data(), scatter.data(), order.data(), size, out.data());
  for (int k = 0; k < size; ++k) expect(!(out[k] * residual[k] < 0), "the side of a run");
}

void samples() {
  const int length = 60 + upto(300), rows = 1 + upto(40),
            width = upto(5) ? 1 + upto(40) : 256 - upto(99);
  const bool slides = upto(1);
  Doubles values = drawn(length, -1, 1), medians(rows), largest(rows), sums(rows), out(rows);
  const Doubles picks = drawn(width, 0, 1), ones(width, 1), far(rows, 9), flat(rows, 0);
  std::vector<int64_t> start(rows), size(rows);
  for (int row = 0; row < rows; ++row) {
    start[row] = slides ? length - 19 - rows + row : upto(length - 1);
    size[row] = slides ? 20 : 1 + upto(length - 1 - start[row]);
    Doubles own;
    for (double pick : picks) own.push_back(values[start[row] + int(pick * size[row])]);
    std::sort(own.begin(), own.end());
    medians[row] = (own[(width - 1) / 2] + own[width / 2]) / 2;
    largest[row] = own.back();
    sums[row] = std::accumulate(own.begin(), own.end(), 0.0);
  }
  const auto run = [&](auto statistic, auto... arguments) {
    return statistic(values.data(), length, start.data(), size.data(), rows, picks.data(), width,
                     arguments..., out.data());
  };
  const auto clipped = [&](const double* reach) {
    return run(jlsd_sample_clipped_median, upto(width - 1), reach, reach, flat.data());
  };
  expect(run(jlsd_sample_median, false) && out == medians, "median");
  expect(clipped(far.data()) && out == medians, "clipped median");
  expect(run(jlsd_sample_largest, 1) && out == largest, "largest");
  run(jlsd_sample_dot, ones.data());
  expect_close(out, sums, "dot");
  run(jlsd_sample_central_mean, 9);
  for (double& value : out) value *= width;
  expect_close(out, sums, "central mean");

  // Numbers that have no order give nonsense, and must touch nothing else.
  const double wild[] = {NAN, INFINITY, -INFINITY, -1};
  for (int k = upto(3 * length); k > 0; --k) values[upto(length - 1)] = wild[upto(3)];
  clipped(Doubles(rows, wild[upto(3)]).data());
  run(jlsd_sample_central_mean, 1);
  run(jlsd_sample_median, true);
  (upto(1) ? start : size)[upto(rows - 1)] = upto(1) ? -1 : length + 1;
  expect(!run(jlsd_sample_median, false), "a row out of range was taken");
}

// A straight line costs nothing, so the smoother keeps it.
void smoother() {
  const int size = 1 + upto(upto(1) ? 5 : 200);
  const Doubles second = drawn(std::max(size - 2, 0), 0, 9),
                third = drawn(std::max(size - 3, 0), 0, 1e6);
  Doubles line(size), weight = drawn(size, 0.1, 1), scratch(8 * (size + 6)), out(size);
  std::iota(line.begin(), line.end(), between(-9, 9));
  expect(jlsd_whittaker(line.data(), weight.data(), second.data(), third.data(), size,
                        scratch.data(), out.data()),
         "a positive pivot");
  expect_close(out, line, "smoother");
}

void text() {
  const int rows = 256 + upto(300), length = 23, lead = 8;
  const int64_t places[] = {0, 5, 10, 10, 10, 13, 18, 22};
  std::vector<char> bytes(lead + rows * length + 1);
  char* start = bytes.data() + lead;
  Doubles wanted(2 * rows), found(2 * rows);
  for (int row = 0; row < rows; ++row) {
    char* line = start + row * length;
    const double scale = std::pow(10, upto(60) - 30);
    std::snprintf(line, length + 1, "%10.4f %11.4e\n", between(-99, 999), between(-9, 9) * scale);
    std::sscanf(line, "%lf %lf", &wanted[row], &wanted[rows + row]);
  }
  const int size = rows * length - 1;
  expect(jlsd_read_fixed(start, length, places, found.data(), 2, rows), "fixed rows");
  expect(found == wanted, "fixed numbers");
  found.assign(2 * rows, 0);
  expect(jlsd_count_lines(start, size) == rows, "count_lines");
  expect(jlsd_read_rows(start, size, 0, found.data(), 2, rows) && found == wanted, "plain rows");
  for (int round = 0; round < 20; ++round) {
    start[upto(3) ? size - 1 - upto(30) : upto(size - 1)] = " \t\n\r,+-.09eDna\0\xff"[upto(15)];
    jlsd_read_fixed(start, length, places, found.data(), 2, rows);
    Doubles columns(2 * jlsd_count_lines(start, size));
    jlsd_read_rows(start, size, upto(1) ? 0 : ',', columns.data(), 2, columns.size() / 2);
  }
}

}  // namespace

// Print the number of instruction sets that passed.
int main(int, char** arguments) {
  int sets = static_cast<int>(machine_instructions()) + 1;
#if defined(JLSD_EMULATE_AVX512)
  if (sets == 2) sets = 3;
#endif
  for (int set = 0; set < sets; ++set) {
    in_use = static_cast<Instructions>(set);
    for (seed = 0; seed < std::stoi(arguments[1]); ++seed) {
      generator.seed(seed);
      kernels();
      inversion();
      arrays();
      stretches();
      stray_runs();
      samples();
      smoother();
      text();
    }
  }
  std::printf("%d\n", sets);
}
