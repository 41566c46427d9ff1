#!/usr/bin/env bash
# Cross-compile the kernels for 64-bit ARM and run their tests under an emulated ARM Python.
# Arguments go to pytest. It works in build/arm, and changes nothing else on the machine.
#
# On Debian 12 or later: apt-get install qemu-user gcc-aarch64-linux-gnu
# For clang: ARM_CC="clang --target=aarch64-linux-gnu"
set -euo pipefail
cd "$(dirname "$0")/../.."
PYTHON=${PYTHON:-python3} # with the build's requirements
ARM_CC=${ARM_CC:-aarch64-linux-gnu-gcc}
ARM=$PWD/build/arm

for tool in apt-get qemu-aarch64 "${ARM_CC%% *}"; do
    command -v "$tool" >/dev/null || { echo "$tool is missing: see the top of $0" >&2 && exit 1; }
done

unpack_python() {
    mkdir -p "$ARM"/apt/{lists,archives}/partial
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$ARM/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$ARM/apt"
        -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$ARM"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$ARM/root"; done
    # Where Debian keeps its libraries in /usr/lib alone, programs still look in /lib.
    [ -e "$ARM/root/lib" ] || ln -s usr/lib "$ARM/root/lib"
    # It passes for the interpreter, so that the tests' subprocesses are emulated too.
    cat >"$ARM/python" <<END
#!/bin/sh
export PYTHONHOME="$ARM/root/usr" PYTHONPATH="$ARM/tree:$ARM/wheels"
exec qemu-aarch64 -L "$ARM/root" -0 "\$0" "$ARM/root/usr/bin/python3" -s "\$@"
END
    chmod +x "$ARM/python"
}

[ -x "$ARM/python" ] || unpack_python
version=$("$ARM/python" -c 'import sysconfig; print(sysconfig.get_python_version())')
[ -d "$ARM/wheels" ] || "$PYTHON" -m pip install --quiet --target "$ARM/wheels" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version "$version" \
    joblib numpy pandas scipy threadpoolctl pytest

rm -rf "$ARM/tree" && mkdir "$ARM/tree"
tar -c --exclude '*.so' --exclude 'fhmmsep_ext/_*.c' \
    fhmmsep fhmmsep_ext tests setup.py pyproject.toml README.md LICENSE | tar -x -C "$ARM/tree"
cd "$ARM/tree"
CC=$ARM_CC LDSHARED="$ARM_CC -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-Wall -I$ARM/root/usr/include/python$version -idirafter $ARM/root/usr/include" \
    "$PYTHON" setup.py -q build_ext --inplace
OPENBLAS_NUM_THREADS=1 "$ARM/python" -m pytest tests/kernels tests/power/test_step_kernels.py "$@"
