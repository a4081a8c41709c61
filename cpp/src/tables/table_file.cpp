#include "tables/table_file.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>
#include <system_error>
#include <vector>

#include "physics/annex.hpp"
#include "physics/cross_sections.hpp"
#include "wambte/error.hpp"

namespace wambte::table_file {
namespace {

// As in PNG: a transfer in text mode changes at least one of these bytes.
constexpr std::array<unsigned char, kFormatAt> kSignature{0x89, 'W', 'B', 'T', '\r', '\n', 0x1A, '\n'};
// Room for thousands of materials.
constexpr std::size_t kMostBytes = std::size_t{256} << 20U;
// Four counts, and three arrays of two samples.
constexpr std::size_t kLeastMaterialBytes = 4 * sizeof(std::uint32_t) + 6 * sizeof(double);
constexpr const char* kMend = "; write it again with `wambte tables`";

constexpr std::array<std::uint32_t, 256> crc_remainders() {
  std::array<std::uint32_t, 256> remainders{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t r = byte;
    for (int bit = 0; bit < 8; ++bit) r = (r >> 1U) ^ ((r & 1U) != 0 ? 0xEDB88320U : 0U);
    remainders[byte] = r;
  }
  return remainders;
}

std::uint64_t little_endian(const unsigned char* bytes, std::size_t size) {
  std::uint64_t value = 0;
  while (size > 0) value = value << 8U | bytes[--size];
  return value;
}

// Names go into messages and C strings.
void check_name(const std::string& name) {
  if (std::any_of(name.begin(), name.end(), [](unsigned char c) { return c < ' ' || c == 0x7F; }))
    throw InputError("a material's name holds a control character");
}

// The order of the fields, once for reading and writing.
template <class Archive, class SomeTables>
void transfer(Archive& archive, SomeTables& t) {
  archive.numbers(t.energy_kev);
  archive.numbers(t.q_per_angstrom);
  archive.numbers(t.line_kev);
  archive.numbers(t.line_photons);
  archive.numbers(t.response);
  archive.count(t.materials, kLeastMaterialBytes);
  for (auto& material : t.materials) {
    archive.text(material.name);
    check_name(material.name);
    archive.numbers(material.attenuation_cm2_g);
    archive.numbers(material.incoherent_per_g);
    archive.numbers(material.coherent_per_g);
  }
  archive.numbers(t.bowtie.fan_angle_deg);
  archive.numbers(t.bowtie.thickness_mm);
  archive.numbers(t.bowtie.attenuation_per_mm);
  archive.number(t.grid.strip_mm);
  archive.number(t.grid.gap_mm);
  archive.number(t.grid.height_mm);
  archive.number(t.grid.focus_mm);
  archive.flag(t.grid.crossed);
  archive.numbers(t.grid.strip_per_mm);
  archive.numbers(t.grid.gap_per_mm);
}

struct Writer {
  void whole(std::uint64_t value, std::size_t size) {
    for (; size > 0; --size, value >>= 8U) bytes.push_back(static_cast<char>(value & 0xFFU));
  }
  void flag(bool value) { whole(value ? 1 : 0, 4); }
  void number(double value) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    whole(bits, sizeof bits);
  }
  template <class List>
  void count(const List& list, std::size_t /*least_item_bytes*/) {
    whole(list.size(), 4);
  }
  void numbers(const std::vector<double>& values) {
    count(values, sizeof(double));
    for (const double value : values) number(value);
  }
  void text(const std::string& value) {
    count(value, 1);
    bytes += value;
  }

  std::string bytes;
};

struct Reader {
  std::uint64_t whole(std::size_t size) {
    if (size > left) throw InputError("its contents end in the middle of a field");
    const std::uint64_t value = little_endian(next, size);
    next += size;
    left -= size;
    return value;
  }
  void flag(bool& value) {
    const std::uint64_t stored = whole(4);
    if (stored > 1) throw InputError("a flag is neither 0 nor 1");
    value = stored == 1;
  }
  void number(double& value) {
    const std::uint64_t bits = whole(sizeof bits);
    std::memcpy(&value, &bits, sizeof bits);
  }
  // The only place that allocates, and only for items that the bytes left could hold.
  template <class List>
  void count(List& list, std::size_t least_item_bytes) {
    const std::uint64_t items = whole(4);
    if (items > left / least_item_bytes) throw InputError("a list is longer than the file");
    list.resize(items);
  }
  void numbers(std::vector<double>& values) {
    count(values, sizeof(double));
    for (double& value : values) number(value);
  }
  void text(std::string& value) {
    count(value, 1);
    for (char& c : value) c = static_cast<char>(whole(1));
  }

  const unsigned char* next;
  std::size_t left;
};

// Gives the file's length as its header states it.
std::size_t check_header(const unsigned char* bytes, std::size_t size, const std::string& name) {
  if (!std::equal(bytes, bytes + std::min(size, kSignature.size()), kSignature.begin()))
    throw InputError(name + " is not a wambte table file; write one with `wambte tables`");
  if (size < kHeaderBytes)
    throw InputError(name + " is cut short: it has only " + std::to_string(size) + " bytes" + kMend);
  const std::uint64_t format = little_endian(bytes + kFormatAt, 4),
                      length = little_endian(bytes + kLengthAt, 8);
  if (format > kFormat) {
    throw InputError(name + " has format " + std::to_string(format) +
                     ", which is newer than this library's " + std::to_string(kFormat) +
                     "; update the library, or write the file with its version of " + "`wambte tables`");
  }
  if (format == 0 || length < kHeaderBytes + kChecksumBytes || length > kMostBytes)
    throw InputError(name + " is damaged: its header makes no sense" + kMend);
  return length;
}

[[noreturn]] void fail_to_read(const std::string& path) {
  const int code = errno;
  throw InputError("the table file " + path + " cannot be read: " + std::generic_category().message(code));
}

}  // namespace

std::uint32_t checksum(const unsigned char* bytes, std::size_t size) {
  static constexpr std::array<std::uint32_t, 256> kRemainders = crc_remainders();
  std::uint32_t r = ~0U;
  for (std::size_t i = 0; i < size; ++i) r = (r >> 8U) ^ kRemainders[(r ^ bytes[i]) & 0xFFU];
  return ~r;
}

std::string encode(const Tables& tables) {
  validate(tables);
  Writer body;
  transfer(body, tables);
  const std::size_t length = kHeaderBytes + body.bytes.size() + kChecksumBytes;
  if (length > kMostBytes) throw InputError("the tables pass a file's limit of 256 MiB; use fewer materials");
  Writer file{{kSignature.begin(), kSignature.end()}};
  file.whole(has_annex(tables) ? kFormat : 1, 4);
  file.whole(length, 8);
  file.bytes += body.bytes;
  file.whole(checksum(reinterpret_cast<const unsigned char*>(file.bytes.data()), file.bytes.size()),
             kChecksumBytes);
  return std::move(file.bytes);
}

Tables decode(const unsigned char* bytes, std::size_t size, const std::string& name) {
  const std::size_t length = check_header(bytes, size, name), checked = length - kChecksumBytes;
  if (size < length) {
    throw InputError(name + " is cut short: it has " + std::to_string(size) + " of " +
                     std::to_string(length) + " bytes" + kMend);
  }
  if (size > length) throw InputError(name + " is damaged: it is longer than its header says" + kMend);
  if (checksum(bytes, checked) != little_endian(bytes + checked, kChecksumBytes))
    throw InputError(name + " is damaged: its checksum does not match" + kMend);
  try {
    Tables tables;
    Reader reader{bytes + kHeaderBytes, checked - kHeaderBytes};
    transfer(reader, tables);
    if (reader.left != 0) throw InputError("bytes follow its last field");
    validate(tables);
    if (little_endian(bytes + kFormatAt, 4) == 1 && has_annex(tables))
      throw InputError("a list is longer than its axis");
    return tables;
  } catch (const InputError& error) {
    throw InputError(name + " is damaged (" + error.what() + ")" + kMend);
  }
}

Tables read(const std::string& path) {
  const auto close = [](std::FILE* stream) { std::fclose(stream); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "rb"), close);
  if (!file) fail_to_read(path);
  std::vector<unsigned char> bytes;
  // Memory grows with the bytes that arrive, not with those that the header promises.
  const auto read_up_to = [&](std::size_t size) {
    constexpr std::size_t kPieceBytes = 65536;
    while (bytes.size() < size && std::feof(file.get()) == 0) {
      const std::size_t had = bytes.size();
      bytes.resize(std::min(size, had + kPieceBytes));
      bytes.resize(had + std::fread(&bytes[had], 1, bytes.size() - had, file.get()));
      if (std::ferror(file.get()) != 0) fail_to_read(path);
    }
  };
  read_up_to(kHeaderBytes);
  read_up_to(check_header(bytes.data(), bytes.size(), path) + 1);  // One more shows a file that is too long.
  return decode(bytes.data(), bytes.size(), path);
}

}  // namespace wambte::table_file
