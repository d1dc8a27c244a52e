cmake_minimum_required(VERSION 3.18)
project(consumer CXX)

if(JLFAST_CHECKOUT)
  add_subdirectory(${JLFAST_CHECKOUT} jlfast)
else()
  find_package(jlfast 0.1 REQUIRED)
endif()

add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE jlfast::jlfast)
