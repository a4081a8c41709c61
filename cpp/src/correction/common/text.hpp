// Numbers in messages.
#pragma once

#include <iomanip>
#include <locale>
#include <sstream>
#include <string>

namespace wambte::correction {

/// With so many decimals; without them, in the shortest usual form.
inline std::string number(double value, int decimals = -1) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  if (decimals >= 0) text << std::fixed << std::setprecision(decimals);
  text << value;
  return text.str();
}

inline std::string percent(double share, int decimals) { return number(100 * share, decimals) + "%"; }

}  // namespace wambte::correction
