// The kernels as XLA calls them. Every shape is checked here, and no exception gets past.
#include <initializer_list>
#include <new>
#include <stdexcept>
#include <string>

#include "exports.h"
#include "kernels.h"
#include "xla/ffi/api/ffi.h"

namespace jlsd {
namespace {

namespace ffi = xla::ffi;
using Doubles = ffi::Buffer<ffi::F64>;
using Integers = ffi::Buffer<ffi::S32>;
using Result = ffi::ResultBuffer<ffi::F64>;

constexpr int64_t kAny = -1;

// The array's dimensions, if they are those that are wanted.
template <class Array>
auto shaped(const char* name, const Array& array, std::initializer_list<int64_t> wanted) {
  const auto found = array.dimensions();
  bool right = found.size() == wanted.size();
  for (size_t axis = 0; right && axis < wanted.size(); ++axis) {
    right = wanted.begin()[axis] == kAny || wanted.begin()[axis] == found[axis];
  }
  if (!right) throw std::invalid_argument(std::string(name) + " has the wrong shape");
  return found;
}

System system_of(Doubles wavelength, Integers first, Integers count, Doubles line_wavelength,
                 Doubles velocity, Doubles weights, Doubles inverse_sigma, Integers group_of,
                 bool uniform, bool nearest) {
  const int64_t rows = shaped("wavelength", wavelength, {kAny})[0];
  const int64_t lines = shaped("line_wavelength", line_wavelength, {kAny})[0];
  const int64_t bins = shaped("velocity", velocity, {kAny})[0];
  const int64_t channels = shaped("groups", group_of, {kAny})[0];
  const auto sets = shaped("weights", weights, {kAny, kAny, lines});
  shaped("first", first, {rows});
  shaped("count", count, {rows});
  shaped("inverse_sigma", inverse_sigma, {sets[0], rows});
  const Geometry geometry = {wavelength.typed_data(),
                             first.typed_data(),
                             count.typed_data(),
                             rows,
                             line_wavelength.typed_data(),
                             lines,
                             velocity.typed_data(),
                             bins,
                             uniform,
                             nearest};
  return {geometry,
          weights.typed_data(),
          inverse_sigma.typed_data(),
          group_of.typed_data(),
          sets[0],
          sets[1],
          channels};
}

template <class Work>
ffi::Error guarded(Work work) {
  try {
    work();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "jlsd's kernel is out of memory");
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string("jlsd's kernel: ") + error.what());
  }
  return ffi::Error::Success();
}

ffi::Error assemble_call(Doubles wavelength, Integers first, Integers count, Doubles lines,
                         Doubles velocity, Doubles weights, Doubles inverse_sigma,
                         Integers group_of, bool uniform, bool nearest, Doubles y, Integers threads,
                         Result a, Result b) {
  return guarded([&] {
    const System system = system_of(wavelength, first, count, lines, velocity, weights,
                                    inverse_sigma, group_of, uniform, nearest);
    const int64_t unknowns = system.components * system.geometry.bins;
    shaped("y", y, {system.channels, system.geometry.rows});
    shaped("threads", threads, {});
    shaped("a", *a, {system.groups, unknowns, unknowns});
    shaped("b", *b, {system.channels, unknowns});
    assemble(system, y.typed_data(), *threads.typed_data(), best_instructions(), a->typed_data(),
             b->typed_data());
  });
}

ffi::Error project_call(Doubles wavelength, Integers first, Integers count, Doubles lines,
                        Doubles velocity, Doubles weights, Doubles inverse_sigma, Integers group_of,
                        bool uniform, bool nearest, Doubles y, Result b) {
  return guarded([&] {
    const System system = system_of(wavelength, first, count, lines, velocity, weights,
                                    inverse_sigma, group_of, uniform, nearest);
    const int64_t unknowns = system.components * system.geometry.bins;
    const auto bundles = shaped("y", y, {system.channels, kAny, system.geometry.rows, kBundle})[1];
    shaped("b", *b, {system.channels, bundles, unknowns, kBundle});
    project(system, y.typed_data(), bundles, best_instructions(), b->typed_data());
  });
}

ffi::Error multiply_call(Doubles wavelength, Integers first, Integers count, Doubles lines,
                         Doubles velocity, Doubles weights, Doubles inverse_sigma,
                         Integers group_of, bool uniform, bool nearest, Doubles z, Result model) {
  return guarded([&] {
    const System system = system_of(wavelength, first, count, lines, velocity, weights,
                                    inverse_sigma, group_of, uniform, nearest);
    shaped("z", z, {system.channels, system.components * system.geometry.bins});
    shaped("model", *model, {system.channels, system.geometry.rows});
    multiply(system, z.typed_data(), best_instructions(), model->typed_data());
  });
}

ffi::Error invert_call(Doubles matrix, Integers threads, Result inverse_factor, Result inverse) {
  return guarded([&] {
    const int64_t size = shaped("matrix", matrix, {kAny, kAny})[0];
    shaped("matrix", matrix, {size, size});
    shaped("threads", threads, {});
    shaped("inverse_factor", *inverse_factor, {size, size});
    shaped("inverse", *inverse, {size, size});
    invert(matrix.typed_data(), size, *threads.typed_data(), best_instructions(),
           inverse_factor->typed_data(), inverse->typed_data());
  });
}

// The arguments of system_of.
auto bind_system() {
  return ffi::Ffi::Bind()
      .Arg<Doubles>()
      .Arg<Integers>()
      .Arg<Integers>()
      .Arg<Doubles>()
      .Arg<Doubles>()
      .Arg<Doubles>()
      .Arg<Doubles>()
      .Arg<Integers>()
      .Attr<bool>("uniform")
      .Attr<bool>("nearest");
}

}  // namespace
}  // namespace jlsd

using namespace jlsd;

JLSD_EXPORT XLA_FFI_Error* jlsd_assemble(XLA_FFI_CallFrame* frame) {
  static auto* handler = bind_system()
                             .Arg<Doubles>()
                             .Arg<Integers>()
                             .Ret<Doubles>()
                             .Ret<Doubles>()
                             .To(assemble_call)
                             .release();
  return handler->Call(frame);
}

JLSD_EXPORT XLA_FFI_Error* jlsd_project(XLA_FFI_CallFrame* frame) {
  static auto* handler = bind_system().Arg<Doubles>().Ret<Doubles>().To(project_call).release();
  return handler->Call(frame);
}

JLSD_EXPORT XLA_FFI_Error* jlsd_multiply(XLA_FFI_CallFrame* frame) {
  static auto* handler = bind_system().Arg<Doubles>().Ret<Doubles>().To(multiply_call).release();
  return handler->Call(frame);
}

JLSD_EXPORT XLA_FFI_Error* jlsd_invert(XLA_FFI_CallFrame* frame) {
  static auto* handler = ffi::Ffi::Bind()
                             .Arg<Doubles>()
                             .Arg<Integers>()
                             .Ret<Doubles>()
                             .Ret<Doubles>()
                             .To(invert_call)
                             .release();
  return handler->Call(frame);
}

JLSD_EXPORT int jlsd_interface() { return kInterface; }

JLSD_EXPORT const char* jlsd_instructions() {
  static const char* const names[] = {"portable", "AVX2", "AVX-512"};
  return names[static_cast<int>(best_instructions())];
}
