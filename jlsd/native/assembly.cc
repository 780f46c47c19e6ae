// A = MᵀS²M and b = MᵀS²Y. Threads share out the tasks, of which the longest come first.
#include <algorithm>
#include <cstring>
#include <deque>
#include <vector>

#include "dense_rows.h"
#include "kernels.h"
#include "pairs.h"
#include "threads.h"
#include "uneven_rows.h"

namespace jlsd {
namespace {

// The tasks of the sparse pixels, and what they point to. Nothing may throw on another thread, so
// all of the memory is taken beforehand.
class SparseWork {
 public:
  SparseWork(const System& system, const Schedule& schedule, const double* y, int threads,
             double* a, double* b)
      : system_(system), schedule_(schedule) {
    if (schedule.sparse.empty()) return;
    Sorted& wavelength = *sorted(system.geometry.wavelength, nullptr);
    for (int thread = 0; thread < threads; ++thread)
      walks_.emplace_back(system, schedule, wavelength, lock_);
    for (int64_t channel = 0; channel < system.channels; channel += 2) {
      plan_projections(channel, std::min(channel + 1, system.channels - 1), y, b);
    }
    for (int64_t group = 0; group < system.groups; ++group) {
      const int64_t first = group;
      const size_t bytes = system.geometry.rows * sizeof(double);
      if (group + 1 < system.groups && !std::memcmp(scale(group), scale(group + 1), bytes)) ++group;
      plan_bands(first, group, a);
    }
  }

  size_t tasks() const { return projections_.size() + bands_.size(); }

  void run(size_t task, int thread, Instructions instructions) {
    Task work = {*this, task, walks_[thread]};
    run_with(instructions, work);
  }

 private:
  struct Task {
    const SparseWork& all;
    size_t index;
    PairWalk& walk;

    template <int Lanes>
    JLSD_INLINE void run() {
      if (index < all.projections_.size()) return walk.add(all.projections_[index]);
      const Band& band = all.bands_[index - all.projections_.size()];
      band.groups == 2 ? walk.add<2>(band) : walk.add<1>(band);
    }
  };

  const double* scale(int64_t group) const {
    return system_.inverse_sigma + group * system_.geometry.rows;
  }

  Sorted* sorted(const double* values, const double* factor) {
    return &arrays_.emplace_back(system_, schedule_, values, factor);
  }

  const Lines* weighted(int64_t one, int64_t other, int64_t component) {
    Lines& lines = lines_.emplace_back();
    for (const Window& window : schedule_.windows) {
      const double first = system_.weights_of(one, component)[window.line];
      const double second = system_.weights_of(other, component)[window.line];
      if (first != 0 || second != 0) lines.push_back({window, {first, second}});
    }
    return &lines;
  }

  void plan_projections(int64_t one, int64_t other, const double* y, double* b) {
    const int64_t rows = system_.geometry.rows;
    const int64_t groups[] = {system_.group_of[one], system_.group_of[other]};
    for (int64_t component = 0; component < system_.components; ++component) {
      const Lines* lines = weighted(groups[0], groups[1], component);
      double* out = b + one * system_.unknowns() + component * system_.geometry.bins;
      double* next = one == other ? nullptr : out + system_.unknowns();
      projections_.push_back({lines,
                              {y + one * rows, y + other * rows},
                              {scale(groups[0]), scale(groups[1])},
                              {out, next}});
    }
  }

  void plan_bands(int64_t one, int64_t other, double* a) {
    Sorted* precision = sorted(scale(one), scale(one));
    std::vector<const Lines*> lines;
    for (int64_t component = 0; component < system_.components; ++component) {
      lines.push_back(weighted(one, other, component));
    }
    const int64_t bins = system_.geometry.bins, size = system_.unknowns();
    // The nearest pairs share the most pixels, and come first.
    for (int apart = 0; apart < bins; apart += PairWalk::width(system_.geometry)) {
      for (size_t red = 0; red < lines.size(); ++red) {
        for (size_t blue = 0; blue < lines.size(); ++blue) {
          double* block = a + (red * size + blue) * bins;
          bands_.push_back({lines[blue],
                            lines[red],
                            precision,
                            one == other ? 1 : 2,
                            apart,
                            {block + one * size * size, block + other * size * size}});
        }
      }
    }
  }

  const System& system_;
  const Schedule& schedule_;
  std::deque<Sorted> arrays_;
  std::deque<Lines> lines_;
  std::vector<Projection> projections_;
  std::vector<Band> bands_;
  std::mutex lock_;
  std::deque<PairWalk> walks_;  // by thread
};

// A += Aᵀ, in squares that fit the cache.
void add_transpose(double* matrix, int64_t size) {
  constexpr int64_t kSide = 16;
  for (int64_t top = 0; top < size; top += kSide) {
    for (int64_t left = 0; left <= top; left += kSide) {
      for (int64_t i = top; i < std::min(top + kSide, size); ++i) {
        for (int64_t j = left; j < std::min(left + kSide, i + 1); ++j) {
          matrix[i * size + j] = matrix[j * size + i] += matrix[i * size + j];
        }
      }
    }
  }
}

}  // namespace

void assemble(const System& system, const double* y, int threads, Instructions instructions,
              double* a, double* b) {
  check(system);
  const Schedule schedule = make_schedule(system);
  const int64_t size = system.unknowns();
  threads = std::clamp(threads, 1, 256);
  std::fill_n(a, system.groups * size * size, 0.0);
  std::fill_n(b, system.channels * size, 0.0);

  SparseWork sparse(system, schedule, y, threads, a, b);
  std::deque<DenseRows> dense;
  std::deque<UnevenRows> uneven;
  for (int part = 0; part < threads; ++part) {
    if (!schedule.dense.empty()) dense.emplace_back(system, schedule, y, part, threads);
    if (!schedule.uneven.empty()) uneven.emplace_back(system, schedule, y, part, threads);
  }
  const size_t by_rows = dense.size() + uneven.size();
  in_parallel(threads, by_rows + sparse.tasks(), [&](size_t task, int thread) {
    if (task < dense.size()) {
      run_with(instructions, dense[task]);
    } else if (task < by_rows) {
      run_with(instructions, uneven[task - dense.size()]);
    } else {
      sparse.run(task - by_rows, thread, instructions);
    }
  });
  for (const DenseRows& part : dense) part.add_to(a, b);
  for (const UnevenRows& part : uneven) part.add_to(a, b);
  for (int64_t group = 0; group < system.groups; ++group)
    add_transpose(a + group * size * size, size);
}

}  // namespace jlsd
