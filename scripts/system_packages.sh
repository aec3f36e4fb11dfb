#!/bin/sh
# Installs the Debian packages that Qt and Xvfb need, or prints the line that does.
# It never fails: the command line works without any of them.
# With --without-xvfb it leaves out the virtual display, which only the tests need.

command -v dpkg-query >/dev/null || exit 0

virtual_display="xvfb xauth"
[ "${1:-}" != --without-xvfb ] || virtual_display=

missing=
for package in $virtual_display libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 \
    libdbus-1-3 libfontconfig1 fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 \
    libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 \
    libxcb-xfixes0 libxcb-xinerama0; do
    # Newer releases add t64 to the names of some libraries.
    dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null |
        grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@" 2>/dev/null; fi
}

as_root apt-get update -qq
# shellcheck disable=SC2086
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing ||
    printf '%s\n' "The window needs some system packages. Install them with:" \
        "sudo apt-get update && sudo apt-get install$missing" >&2
