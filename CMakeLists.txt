cmake_minimum_required(VERSION 3.18)
project(gr-ambc LANGUAGES NONE)

# Nothing is compiled, so this needs no find_package(Gnuradio). gr_modtool knows a module by those words.

# The first python3 on PATH (pyenv, conda) is often not the one that has GNU Radio.
if(NOT PYTHON_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin:/usr/local/bin")
    foreach(folder IN LISTS folders)
        execute_process(COMMAND "${folder}/python3" -c "from gnuradio import gr" RESULT_VARIABLE failed ERROR_QUIET)
        if(failed EQUAL 0)
            set(PYTHON_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The Python that has GNU Radio")
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No python3 can import GNU Radio. Install it, or pass -DPYTHON_EXECUTABLE=...")
endif()

execute_process(COMMAND "${PYTHON_EXECUTABLE}" "${CMAKE_SOURCE_DIR}/tests/alone.py" ERROR_VARIABLE lacking)
if(lacking)
    message(WARNING "gr-ambc or its tests will not run yet: ${lacking}")
endif()

# Prefer a folder that this Python already searches.
execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" -c "
import os, site, sys
prefix = os.path.join(os.path.abspath(sys.argv[1]), 'lib', '')
searched = [each for each in (*site.getsitepackages(), site.getusersitepackages()) if each.startswith(prefix)]
usual = '%spython%d.%d/site-packages' % (prefix, *sys.version_info[:2])
print(os.path.relpath([*searched, usual][0], sys.argv[1]), end='')" "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE python_folder)
if(NOT GR_PYTHON_DIR)
    set(GR_PYTHON_DIR "${python_folder}")
endif()
message(STATUS "Installing for ${PYTHON_EXECUTABLE} in ${CMAKE_INSTALL_PREFIX}/${GR_PYTHON_DIR}")

file(READ apps/ambc launcher)
string(REPLACE "/usr/bin/env python3" "${PYTHON_EXECUTABLE}" launcher "${launcher}")
string(CONFIGURE "${launcher}" launcher @ONLY)
file(WRITE "${CMAKE_BINARY_DIR}/bin/ambc" "${launcher}")

set(package "${GR_PYTHON_DIR}/gnuradio/ambc")
install(DIRECTORY python/ambc/ DESTINATION "${package}" FILES_MATCHING PATTERN "*.py" PATTERN "*.yml"
        PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION "${package}/grc")
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/ambc PATTERN __pycache__ EXCLUDE)
install(PROGRAMS "${CMAKE_BINARY_DIR}/bin/ambc" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_BINARY_DIR}/uninstall.cmake")

# ctest runs the checkout's own code, before any install.
enable_testing()
file(GLOB_RECURSE tests CONFIGURE_DEPENDS tests/qa_*.py)
foreach(test IN LISTS tests)
    get_filename_component(name "${test}" NAME_WE)
    add_test(NAME ${name} COMMAND "${PYTHON_EXECUTABLE}" "${CMAKE_SOURCE_DIR}/tests/alone.py" -q "${test}")
endforeach()
