// libFuzzer's target for the table reader; .ci/fuzz runs it.
//
// Random bytes never have the right length and checksum, so each input is read twice: as it is, and with
// those two mended. The reader must refuse it with an InputError or give tables that encode to the same
// bytes.
#include <cstdint>
#include <cstdlib>

#include "sealing.hpp"
#include "wambte/error.hpp"

namespace {

void try_to_read(const std::string& file) {
  // With no spare room after it, so that AddressSanitizer sees a read one byte too far.
  const std::vector<unsigned char> exact(file.begin(), file.end());
  wambte::Tables tables;
  try {
    tables = wambte::table_file::decode(exact.data(), exact.size(), "the input");
  } catch (const wambte::InputError&) {
    return;
  }
  if (wambte::table_file::encode(tables) != file) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  const std::string file(bytes, bytes + size);
  try_to_read(file);
  try_to_read(wambte::test::sealed(file));
  return 0;
}
