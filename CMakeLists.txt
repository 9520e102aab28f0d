cmake_minimum_required(VERSION 3.20...4.0)
project(adjscore LANGUAGES CXX)

# One module for each instruction set, from the same source. Mixing -m flags within one shared object would let the
# linker keep the wrong copy of a template.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(all_isas baseline avx2 avx512)
else()
  set(all_isas baseline)
endif()
set(ADJSCORE_ISAS "${all_isas}" CACHE STRING "The instruction sets to build, or native for the best one here")
if(ADJSCORE_ISAS STREQUAL "native")
  try_run(probe_status probe_built ${CMAKE_BINARY_DIR}/probe ${CMAKE_SOURCE_DIR}/cpp/cmake/native_isa.cpp
    CXX_STANDARD 17 RUN_OUTPUT_VARIABLE best_isa)
  if(NOT probe_built OR NOT probe_status EQUAL 0)
    message(FATAL_ERROR "Cannot ask this processor what it supports; set ADJSCORE_ISAS=baseline")
  endif()
  set(ADJSCORE_ISAS ${best_isa})
endif()
option(ADJSCORE_WERROR "Treat warnings in our own code as errors" OFF)
option(ADJSCORE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

# Parsing pybind11 and Eigen once for each module, and not once for each file, halves the build.
option(CMAKE_UNITY_BUILD "Compile each module as one file" ON)

if(MSVC)
  set(avx2_flags /arch:AVX2)
  set(avx512_flags /arch:AVX512)
  # The default front end does not let a lambda use the constants of the function around it.
  set(common_flags /W3 /bigobj /fp:contract /permissive- /Zc:lambda /Zc:preprocessor /Zc:__cplusplus /utf-8
      $<$<BOOL:${ADJSCORE_WERROR}>:/WX>)
else()
  set(avx2_flags -mavx2 -mfma)
  set(avx512_flags ${avx2_flags} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  set(common_flags -Wall -Wextra -Wpedantic -Wshadow -ffp-contract=fast -fno-math-errno
      $<$<BOOL:${ADJSCORE_WERROR}>:-Werror>)
  # GCC copies a struct of registers in 16-byte pieces unless told otherwise, and reading it back whole then stalls.
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-mmove-max=256 has_move_max)
  if(has_move_max)
    list(APPEND avx2_flags -mmove-max=256 -mstore-max=256)
    list(APPEND avx512_flags -mmove-max=512 -mstore-max=512)
  endif()
endif()
if(ADJSCORE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=undefined -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)

Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
install(TARGETS _cpu LIBRARY DESTINATION adjscore)

# A lone module is compiled in two halves, so that a second core helps. The first four files cost as much as the rest.
set(bindings families algebra lattice saddlepoint model categories shortcuts module)
list(LENGTH ADJSCORE_ISAS modules)
if(modules EQUAL 1)
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 4)
endif()
list(TRANSFORM bindings REPLACE ".+" "cpp/bindings/\\0.cpp")
foreach(isa IN LISTS ADJSCORE_ISAS)
  set(module _core_${isa})
  pybind11_add_module(${module} NO_EXTRAS ${bindings})
  target_include_directories(${module} PRIVATE cpp/include)
  target_include_directories(${module} SYSTEM PRIVATE cpp/third_party/eigen)
  target_compile_options(${module} PRIVATE ${common_flags} ${${isa}_flags})
  target_compile_definitions(${module} PRIVATE ADJSCORE_MODULE=${module} EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE
    ADJSCORE_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  install(TARGETS ${module} LIBRARY DESTINATION adjscore)
endforeach()

install(DIRECTORY cpp/include/adjscore cpp/third_party/eigen/ DESTINATION adjscore/include)
install(FILES cpp/cmake/adjscoreConfig.cmake DESTINATION adjscore/cmake)
