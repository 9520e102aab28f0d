# find_package(adjscore) gives the header-only target adjscore::adjscore, with Eigen.
get_filename_component(_adjscore_include "${CMAKE_CURRENT_LIST_DIR}/../include" ABSOLUTE)
if(NOT TARGET adjscore::adjscore)
  add_library(adjscore::adjscore INTERFACE IMPORTED)
  set_target_properties(adjscore::adjscore PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_adjscore_include}"
    INTERFACE_COMPILE_FEATURES cxx_std_17)
endif()
unset(_adjscore_include)
