cmake_minimum_required(VERSION 3.20)
project(rangefix_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# rosidl exports numpy's include folder, which CMake refuses if it lies in the source tree, as that
# of an environment inside the checkout does.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_property(folders TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${folders}>")
endif()

ament_python_install_package(rangefix PACKAGE_DIR src/rangefix SKIP_COMPILE)
install(DIRECTORY msg DESTINATION "${PYTHON_INSTALL_DIR}/rangefix")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

foreach(node adapter bridge emulated_radios localizer monitor nmea player simulator)
  configure_file(scripts/node.in nodes/${node} @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/nodes/${node}" DESTINATION lib/${PROJECT_NAME})
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
