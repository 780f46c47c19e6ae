// What the library shows to Python.
#pragma once

#define JLSD_EXPORT extern "C" __attribute__((visibility("default")))

namespace jlsd {

// Raise this, and INTERFACE in library.py, when an exported function changes its meaning.
constexpr int kInterface = 5;

}  // namespace jlsd
