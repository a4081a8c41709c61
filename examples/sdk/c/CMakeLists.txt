cmake_minimum_required(VERSION 3.22)
project(correct_scan LANGUAGES C)

find_package(wambte 0.1 REQUIRED)
add_executable(correct_scan correct_scan.c)
target_link_libraries(correct_scan PRIVATE wambte::wambte)
