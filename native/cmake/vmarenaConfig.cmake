# find_package(vmarena CONFIG) gives vmarena::vmarena: an include directory, and nothing to link.
if(NOT TARGET vmarena::vmarena)
  get_filename_component(_vmarena_include "${CMAKE_CURRENT_LIST_DIR}/../_native/include" ABSOLUTE)
  add_library(vmarena::vmarena INTERFACE IMPORTED)
  set_target_properties(vmarena::vmarena PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_vmarena_include}")
  unset(_vmarena_include)
endif()
