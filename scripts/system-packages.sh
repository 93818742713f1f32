#!/usr/bin/env bash
# Make sure of a C compiler for FFCx, the libraries that gmsh's wheel loads, and git for the tests.
# Installs what is missing when run as root on Debian or Ubuntu; otherwise says what to type.
set -euo pipefail

declare -A package_of=(
  [libGLU.so.1]=libglu1-mesa [libGL.so.1]=libgl1 [libXrender.so.1]=libxrender1
  [libXcursor.so.1]=libxcursor1 [libXfixes.so.3]=libxfixes3 [libXext.so.6]=libxext6
  [libXft.so.2]=libxft2 [libfontconfig.so.1]=libfontconfig1 [libXinerama.so.1]=libxinerama1
  [libgomp.so.1]=libgomp1
)

missing=()
echo '#include <complex.h>' | gcc -E - >/dev/null 2>&1 || missing+=(gcc libc6-dev)
command -v git >/dev/null || missing+=(git)
installed=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p)
for library in "${!package_of[@]}"; do
  [[ $installed == *"$library "* ]] || missing+=("${package_of[$library]}")
done
missing+=("$@") # Further packages that the caller found missing.
((${#missing[@]})) || exit 0

if ! command -v apt-get >/dev/null; then
  echo "Install your system's equivalents of these Debian packages: ${missing[*]}" >&2
  exit 1
fi
if ((EUID == 0)); then
  echo "Installing ${missing[*]}"
  export DEBIAN_FRONTEND=noninteractive
  apt-get update -qq || true # One unreachable source need not stop the others.
  apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null && exit 0
fi
cat >&2 <<EOF
Some system packages are missing. Type this, and then repeat your command:
    sudo apt-get update && sudo apt-get install ${missing[*]}
EOF
exit 1
