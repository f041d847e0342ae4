"""Lets pip build the ROS interfaces, on the one platform that has ROS wheels."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

HAS_ROS_WHEELS = sys.platform == "linux" and platform.machine() == "x86_64"


class BuildWithConfig(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            shutil.copytree("config", Path(self.build_lib, "afd_ros/config"), dirs_exist_ok=True)


class BuildInterfaces(build_ext):
    """Runs CMakeLists.txt, and hands what it generated to the wheel."""

    def run(self) -> None:
        prefix = Path(self.build_temp, "prefix").resolve()
        shutil.rmtree(prefix, ignore_errors=True)
        self._cmake(prefix)
        package = Path("." if self.editable_mode else self.build_lib, "afd_ros")
        generated = prefix / "python/afd_ros"
        for folder in ("msg", "srv", "action"):
            shutil.rmtree(package / folder, ignore_errors=True)
            shutil.copytree(generated / folder, package / folder)
        for library in generated.glob("*.so"):
            shutil.copy(library, package)
        for path in (*prefix.glob("lib/**/*"), *prefix.glob("share/**/*")):
            if path.is_file():
                folder = str(path.parent.relative_to(prefix))
                self.distribution.data_files.append((folder, [str(path)]))
        # An editable install asks this, and not `data_files`, whether there is data to install.
        self.distribution.has_data = lambda: True

    def _cmake(self, prefix: Path) -> None:
        import ament_package

        ros = str(Path(ament_package.__file__).parents[4])
        environment = {**os.environ, "AMENT_PREFIX_PATH": ros}
        settings = {
            "CMAKE_INSTALL_PREFIX": prefix,
            "CMAKE_PREFIX_PATH": ros,
            "Python3_EXECUTABLE": sys.executable,
            "PYTHON_INSTALL_DIR": "python",
        }
        # A fresh folder each time: CMake's cache would name a build environment that is gone.
        with tempfile.TemporaryDirectory() as build:
            for arguments in (
                ["-S", ".", "-B", build, *(f"-D{key}={value}" for key, value in settings.items())],
                ["--build", build, "--target", "install", "--parallel", str(os.cpu_count() or 1)],
            ):
                subprocess.run(["cmake", *arguments], env=environment, check=True)


setup(
    cmdclass={"build_py": BuildWithConfig, "build_ext": BuildInterfaces},
    ext_modules=[Extension("afd_ros._interfaces", sources=[])] if HAS_ROS_WHEELS else [],
    data_files=[],
)
