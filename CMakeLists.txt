# colcon runs this directly; pip runs it through setup.py.
cmake_minimum_required(VERSION 3.21)
project(afd_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES builtin_interfaces std_msgs)

# ROS wheels from PyPI name an include folder that existed only where they were built.
get_directory_property(dependencies IMPORTED_TARGETS)
foreach(dependency IN LISTS dependencies)
  get_property(folders TARGET ${dependency} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  list(FILTER folders EXCLUDE REGEX "^/opt/python/")
  set_property(TARGET ${dependency} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
endforeach()

# The sources go beside the generated messages, in the same Python package.
set(python_package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(DIRECTORY afd_ros/ DESTINATION "${python_package}"
  REGEX "/afd_ros/(msg|srv|action)$" EXCLUDE
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.so" EXCLUDE)
install(DIRECTORY config DESTINATION "${python_package}")
install(DIRECTORY config launch DESTINATION "share/${PROJECT_NAME}")

foreach(node planner pruner bridge simulator visualizer recorder playback baseline inspection rover
  lowstate)
  install(PROGRAMS scripts/node DESTINATION "lib/${PROJECT_NAME}" RENAME ${node})
endforeach()
install(PROGRAMS scripts/afd DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
