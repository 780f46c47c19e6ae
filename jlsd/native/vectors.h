// Vectors of doubles, and one body of code compiled for each instruction set.
#pragma once

#include <cstdint>
#include <cstring>

#include "kernels.h"

// A function takes the instruction set of the one that it is inlined into.
#define JLSD_INLINE inline __attribute__((always_inline))
#define JLSD_LAMBDA __attribute__((always_inline))

namespace jlsd {

template <int Lanes>
struct VectorOf {
  typedef double type __attribute__((vector_size(8 * Lanes), aligned(8), may_alias));
};

// A vector at any address. Clang takes a reference to a bare vector as aligned to its whole size,
// whatever its type says, but keeps to the packing of a member.
template <int Lanes>
struct __attribute__((packed, may_alias)) Unaligned {
  typename VectorOf<Lanes>::type lanes;
};

template <int Lanes>
JLSD_INLINE Unaligned<Lanes>& vector_at(double* place) {
  return *reinterpret_cast<Unaligned<Lanes>*>(place);
}

template <int Lanes>
JLSD_INLINE const Unaligned<Lanes>& vector_at(const double* place) {
  return *reinterpret_cast<const Unaligned<Lanes>*>(place);
}

using Four = VectorOf<4>::type;

// Lanes of two vectors, numbered from 0 to 7.
template <int... Picks>
JLSD_INLINE Four shuffle(Four one, Four other) {
#if defined(__clang__)
  return __builtin_shufflevector(one, other, Picks...);
#else
  typedef int64_t Lanes __attribute__((vector_size(32)));
  return __builtin_shuffle(one, other, Lanes{Picks...});
#endif
}

JLSD_INLINE void transpose(Four (&rows)[4]) {
  const Four even = shuffle<0, 4, 2, 6>(rows[0], rows[1]),
             odd = shuffle<1, 5, 3, 7>(rows[0], rows[1]);
  const Four next_even = shuffle<0, 4, 2, 6>(rows[2], rows[3]);
  const Four next_odd = shuffle<1, 5, 3, 7>(rows[2], rows[3]);
  rows[0] = shuffle<0, 1, 4, 5>(even, next_even);
  rows[1] = shuffle<0, 1, 4, 5>(odd, next_odd);
  rows[2] = shuffle<2, 3, 6, 7>(even, next_even);
  rows[3] = shuffle<2, 3, 6, 7>(odd, next_odd);
}

// 1.5 × 2⁵². A sum with it is a whole number, which its last bits hold.
constexpr double kWhole = 6755399441055744.0;

JLSD_INLINE uint64_t bits_of(double value) {
  uint64_t bits;
  std::memcpy(&bits, &value, sizeof(bits));
  return bits;
}

JLSD_INLINE double from_bits(uint64_t bits) {
  double value;
  std::memcpy(&value, &bits, sizeof(value));
  return value;
}

#if defined(__x86_64__)
template <class Work>
__attribute__((target("avx2,fma,bmi"))) void run_with_avx2(Work& work) {
  work.template run<4>();
}

// With JLSD_EMULATE_AVX512, tests can run the widest code on a processor that lacks it.
template <class Work>
#if !defined(JLSD_EMULATE_AVX512)
__attribute__((target("avx512f,avx512dq,avx512vl,fma,bmi")))
#endif
void run_with_avx512(Work& work) {
  work.template run<8>();
}
#endif

// Call work.run<lanes>(), which must be JLSD_INLINE like all that it calls in its loops.
template <class Work>
void run_with([[maybe_unused]] Instructions instructions, Work& work) {
#if defined(__x86_64__)
  if (instructions == Instructions::avx512) return run_with_avx512(work);
  if (instructions == Instructions::avx2) return run_with_avx2(work);
#endif
  work.template run<2>();
}

}  // namespace jlsd
