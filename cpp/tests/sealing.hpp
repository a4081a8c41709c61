// Forging table files, to reach the checks behind the checksum.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tables/table_file.hpp"

namespace wambte::test {

inline void overwrite(std::string& file, std::size_t at, std::size_t size, std::uint64_t value) {
  for (std::size_t i = 0; i < size; ++i, value >>= 8U) file.at(at + i) = static_cast<char>(value & 0xFFU);
}

/// The same bytes with the right length and checksum, if there is room for them.
inline std::string sealed(std::string file) {
  using namespace table_file;
  if (file.size() < kHeaderBytes + kChecksumBytes) return file;
  const std::size_t checked = file.size() - kChecksumBytes;
  overwrite(file, kLengthAt, 8, file.size());
  overwrite(file, checked, kChecksumBytes,
            checksum(reinterpret_cast<const unsigned char*>(file.data()), checked));
  return file;
}

}  // namespace wambte::test
