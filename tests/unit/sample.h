#pragma once

#include <doctest/doctest.h>

#include <fstream>
#include <iterator>
#include <string>

namespace circus {

// A file beside the test, in a format that was released. Every later release must read it, so
// none is ever written anew: a new format gets a new sample.
inline std::string read_sample(const std::string& name) {
  std::ifstream file(SAMPLES "/" + name);
  REQUIRE(file.is_open());
  return {std::istreambuf_iterator<char>(file), {}};
}

}  // namespace circus
