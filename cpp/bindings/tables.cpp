#include "convert.hpp"
#include "tables/table_file.hpp"

namespace wambte::bindings {

void bind_tables(py::module_& module) {
  module.def("encode_tables",
             [](const py::object& tables) { return py::bytes(table_file::encode(to_tables(tables))); });
}

}  // namespace wambte::bindings
