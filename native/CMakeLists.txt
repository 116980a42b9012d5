cmake_minimum_required(VERSION 3.16)
project(taer VERSION 1.0.0 LANGUAGES C)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

if(MSVC)
    message(FATAL_ERROR "MSVC and clang-cl cannot build this library. On Windows, build it with MinGW-w64's GCC")
endif()

set(TAER_WEIGHTS "${PROJECT_SOURCE_DIR}/../taer_brain/weights/taerband/weights.taer"
    CACHE FILEPATH "The weights to build in. Empty for none, and so for no plug-in")
set(TAER_FOCUS_WEIGHTS "${PROJECT_SOURCE_DIR}/../taer_brain/weights/taerband-focus/weights.taer"
    CACHE FILEPATH "Those that keep the nearest voice, to build in beside them. Empty for none")
option(TAER_TESTS "Build the programs of tests/native, and take warnings as errors" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow)
# Optimised even where no build type is named. The last two let loops with a root or a comparison be vectorised.
add_compile_options($<$<CONFIG:>:-O3> -ftree-vectorize -fno-math-errno -fno-trapping-math)
if(MINGW AND CMAKE_C_COMPILER_ID STREQUAL GNU AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    # GCC does not align Windows' stack for AVX registers (its bug 54412), and not every build of it works around that.
    add_compile_options(-Wa,-muse-unaligned-vector-move)
endif()
if(TAER_TESTS)
    add_compile_options(-Werror)
endif()

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(taer_objects OBJECT ${sources})
target_include_directories(taer_objects PRIVATE include)

function(taer_build_in setting name definition)
    if(NOT ${setting})
        return()
    elseif(NOT EXISTS "${${setting}}")
        message(FATAL_ERROR "There is no ${${setting}}. Set -D${setting} to a file from `taer export`, or to nothing")
    endif()
    add_custom_command(
        OUTPUT ${name}.c
        COMMAND "${CMAKE_COMMAND}" "-DWEIGHTS=${${setting}}" -DNAME=${name} -P "${PROJECT_SOURCE_DIR}/embed.cmake"
        DEPENDS "${${setting}}" embed.cmake
        VERBATIM)
    target_sources(taer_objects PRIVATE ${name}.c)
    target_compile_definitions(taer_objects PRIVATE ${definition})
endfunction()
taer_build_in(TAER_WEIGHTS weights TAER_BUILT_IN)
if(TAER_WEIGHTS)
    taer_build_in(TAER_FOCUS_WEIGHTS focus_weights TAER_BUILT_IN_FOCUS)
endif()

foreach(kind SHARED STATIC)
    string(TOLOWER "taer_${kind}" library)
    add_library(${library} ${kind} $<TARGET_OBJECTS:taer_objects>)
    add_library(taer::${library} ALIAS ${library})
    target_include_directories(${library} INTERFACE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
    target_link_libraries(${library} PUBLIC m)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME taer SOVERSION ${PROJECT_VERSION_MAJOR})
    install(TARGETS ${library} EXPORT taer INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
endforeach()
install(FILES include/taer.h TYPE INCLUDE)
file(RELATIVE_PATH TO_PREFIX "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_PREFIX}")
configure_file(taer.pc.in taer.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/taer.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
install(EXPORT taer FILE taerConfig.cmake NAMESPACE taer:: DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/taer")
write_basic_package_version_file(taerConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/taerConfigVersion.cmake" DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/taer")

# Every target's name starts with taer_, because a project that adds this folder shares the names.
add_executable(taer_example examples/clean.c)
target_link_libraries(taer_example taer_static)

if(TAER_WEIGHTS)
    add_library(taer_ladspa MODULE ladspa/plugin.c)
    target_link_libraries(taer_ladspa taer_static)
    set_target_properties(taer_ladspa PROPERTIES PREFIX "")
    install(TARGETS taer_ladspa DESTINATION "${CMAKE_INSTALL_LIBDIR}/ladspa")
endif()

if(TAER_WEIGHTS AND CMAKE_SYSTEM_NAME STREQUAL Linux)
    # Written while installing, when the prefix is certain.
    install(CODE "
        get_filename_component(TAER_PLUGINS \"${CMAKE_INSTALL_LIBDIR}/ladspa\" ABSOLUTE
                               BASE_DIR \"\${CMAKE_INSTALL_PREFIX}\")
        configure_file(\"${PROJECT_SOURCE_DIR}/pipewire/taer-microphone.service.in\"
                       \"${PROJECT_BINARY_DIR}/taer-microphone.service\" @ONLY)")
    install(FILES "${PROJECT_BINARY_DIR}/taer-microphone.service" DESTINATION "${CMAKE_INSTALL_DATADIR}/systemd/user")
    install(FILES pipewire/taer.conf DESTINATION "${CMAKE_INSTALL_DATADIR}/taer")
endif()

if(TAER_TESTS)
    foreach(program drive fuzz)
        add_executable(taer_${program} tests/${program}.c)
        target_link_libraries(taer_${program} taer_static)
    endforeach()
    target_link_options(taer_drive PRIVATE LINKER:--wrap=malloc,--wrap=calloc)
endif()
