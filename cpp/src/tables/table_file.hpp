// The table file: the only file format that the core knows. docs/sdk.md gives its layout.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "wambte/types.hpp"

namespace wambte::table_file {

/// The newest. Format 2 has annexes (physics/annex.hpp); tables with none are written in format 1.
constexpr std::uint32_t kFormat = 2;
/// The signature, the format and the file's length.
constexpr std::size_t kFormatAt = 8, kLengthAt = 12, kHeaderBytes = 20;
constexpr std::size_t kChecksumBytes = 4;

/// The CRC-32 of zlib and PNG.
std::uint32_t checksum(const unsigned char* bytes, std::size_t size);

/// Throws InputError for tables that `decode` would refuse.
std::string encode(const Tables& tables);
/// Gives valid tables or throws InputError, which calls the bytes `name`. The memory that it takes is bounded
/// by a few times `size`, whatever the bytes claim.
Tables decode(const unsigned char* bytes, std::size_t size, const std::string& name);
Tables read(const std::string& path);

}  // namespace wambte::table_file
