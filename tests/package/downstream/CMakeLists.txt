# A project that builds on an installed adjscore. Set adjscore_DIR to adjscore.get_cmake_dir().
cmake_minimum_required(VERSION 3.20)
project(downstream LANGUAGES CXX)
find_package(adjscore CONFIG REQUIRED)
add_executable(downstream main.cpp)
target_link_libraries(downstream PRIVATE adjscore::adjscore)
add_executable(lanes lanes.cpp)
target_link_libraries(lanes PRIVATE adjscore::adjscore)
