cmake_minimum_required(VERSION 3.24)
project(fit_lines LANGUAGES CXX)

find_package(metrofit CONFIG REQUIRED)
add_executable(fit_lines fit_lines.cpp)
target_link_libraries(fit_lines PRIVATE metrofit::metrofit)
