cmake_minimum_required(VERSION 3.16)
project(taer VERSION 1.0.0 LANGUAGES C)
include(GNUInstallDirs)

set(TAER_WEIGHTS "${PROJECT_SOURCE_DIR}/../taer_brain/weights/taerband/weights.taer"
    CACHE FILEPATH "The weights to build in. Empty for none, and so for no plug-in")
option(TAER_TESTS "Build the programs of tests/native, and take warnings as errors" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow)
# Optimised even where no build type is named. The last two let loops with a root or a comparison be vectorised.
add_compile_options($<$<CONFIG:>:-O3> -ftree-vectorize -fno-math-errno -fno-trapping-math)
if(TAER_TESTS)
    add_compile_options(-Werror)
endif()

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(taer_objects OBJECT ${sources})
target_include_directories(taer_objects PUBLIC include)
target_link_libraries(taer_objects PUBLIC m)

if(TAER_WEIGHTS)
    if(NOT EXISTS "${TAER_WEIGHTS}")
        message(FATAL_ERROR "There is no ${TAER_WEIGHTS}. Set -DTAER_WEIGHTS to a file from `taer export`, or to nothing")
    endif()
    add_custom_command(
        OUTPUT weights.c
        COMMAND "${CMAKE_COMMAND}" "-DWEIGHTS=${TAER_WEIGHTS}" -P "${PROJECT_SOURCE_DIR}/embed.cmake"
        DEPENDS "${TAER_WEIGHTS}" embed.cmake
        VERBATIM)
    target_sources(taer_objects PRIVATE weights.c)
    target_compile_definitions(taer_objects PRIVATE TAER_BUILT_IN)
endif()

foreach(kind SHARED STATIC)
    string(TOLOWER "taer_${kind}" library)
    add_library(${library} ${kind})
    target_link_libraries(${library} PUBLIC taer_objects)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME taer SOVERSION ${PROJECT_VERSION_MAJOR})
    install(TARGETS ${library})
endforeach()
install(FILES include/taer.h TYPE INCLUDE)
file(RELATIVE_PATH TO_PREFIX "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_PREFIX}")
configure_file(taer.pc.in taer.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/taer.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

add_executable(example examples/clean.c)
target_link_libraries(example taer_static)

if(TAER_WEIGHTS)
    add_library(taer_ladspa MODULE ladspa/plugin.c)
    target_link_libraries(taer_ladspa taer_static)
    set_target_properties(taer_ladspa PROPERTIES PREFIX "")
    install(TARGETS taer_ladspa DESTINATION "${CMAKE_INSTALL_LIBDIR}/ladspa")
    # Written while installing, when the prefix is certain.
    install(CODE "
        get_filename_component(TAER_PLUGIN \"${CMAKE_INSTALL_LIBDIR}/ladspa/taer_ladspa.so\" ABSOLUTE
                               BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
        configure_file(\"${PROJECT_SOURCE_DIR}/pipewire/taer-microphone.conf.in\"
                       \"${PROJECT_BINARY_DIR}/taer-microphone.conf\" @ONLY)")
    install(FILES "${PROJECT_BINARY_DIR}/taer-microphone.conf" DESTINATION "${CMAKE_INSTALL_DATADIR}/taer")
endif()

if(TAER_TESTS)
    foreach(program drive fuzz)
        add_executable(${program} tests/${program}.c)
        target_link_libraries(${program} taer_static)
    endforeach()
    target_link_options(drive PRIVATE LINKER:--wrap=malloc,--wrap=calloc)
endif()
