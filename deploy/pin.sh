#!/usr/bin/env bash
# Rewrites requirements.txt with the newest releases that suit every gateway, and their hashes.
set -euo pipefail
cd "$(dirname "$0")"
source wheels.sh
wheels=$(mktemp -d)
trap 'rm -rf "$wheels"' EXIT

# pip chooses conditional dependencies for the Python that runs it. The oldest needs the most.
if [[ $("$python" -V) != "Python ${pythons[0]}."* ]]; then
    echo "pin.sh: needs Python ${pythons[0]}; name it in PYTHON" >&2
    exit 2
fi

pin_of() { basename "$1" | awk -F- '{ gsub("_", "-", $1); print tolower($1) "==" $2 }'; }

pip_for download aarch64 "${pythons[0]}" --dest "$wheels" '..[web]' pip
mapfile -t pins < <(for wheel in "$wheels"/*.whl; do pin_of "$wheel"; done | LC_ALL=C sort)
for machine in aarch64 x86_64; do
    for version in "${pythons[@]}"; do
        pip_for download "$machine" "$version" --dest "$wheels" --no-deps "${pins[@]}"
    done
done

{
    echo "# What a bundle installs. Written by \`make pins\`."
    for pin in "${pins[@]}"; do
        printf %s "$pin"
        for wheel in "$wheels"/*.whl; do
            if [[ $(pin_of "$wheel") == "$pin" ]]; then
                printf ' \\\n    --hash=sha256:%.64s' "$(sha256sum <"$wheel")"
            fi
        done
        echo
    done
} >requirements.txt
