# shellcheck shell=bash
# The gateways that a bundle supports, and how to fetch their wheels. Other scripts source this file.

# shellcheck disable=SC2034  # they are used where this file is sourced
pythons=(3.11 3.13)  # of Raspberry Pi OS and Debian: Bookworm, and Trixie
python=${PYTHON:-python3}

# pip_for download|install MACHINE PYTHON_VERSION ARGUMENT...
pip_for() {
    local platforms=("--platform=manylinux2014_$2") glibc
    for glibc in {36..17}; do  # Bookworm has 2.36
        platforms+=("--platform=manylinux_2_${glibc}_$2")
    done
    "$python" -m pip "$1" --quiet --disable-pip-version-check --only-binary=:all: \
        --python-version="$3" "${platforms[@]}" "${@:4}"
}
