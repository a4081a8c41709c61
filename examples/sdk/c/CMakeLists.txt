cmake_minimum_required(VERSION 3.22)
project(correct_scan LANGUAGES C)

find_package(wambte 0.1 REQUIRED)
foreach(program correct_scan known_object)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE wambte::wambte)
endforeach()
