# shellcheck shell=bash
# Sourced by the other scripts, from the repository's root: installs what is missing, and says so.

command -v cargo >/dev/null || {
    echo "cargo is missing: install Rust from https://rustup.rs and run this again" >&2
    exit 1
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        [[ $(uname) != Linux ]] || echo "This is not Debian or Ubuntu. If the build fails, install the like of: $*" >&2
        return
    fi
    local missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing with apt-get: ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_build_packages() {
    install_packages build-essential pkg-config libasound2-dev
}

install_card_packages() {
    install_packages jackd2 libjack-jackd2-dev libasound2-plugins util-linux
}

# pipewire-alsa would change ALSA's default for everyone, so it is only unpacked, into target.
install_desktop_packages() {
    install_packages pipewire wireplumber pulseaudio-utils
    [[ ! -d target/pipewire-alsa ]] && command -v apt-get >/dev/null || return 0
    local download as_root=()
    download=$(mktemp -d)
    ((EUID == 0)) || as_root=(sudo)
    apt-cache show pipewire-alsa >/dev/null 2>&1 || "${as_root[@]}" apt-get update -qq
    (cd "$download" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" pipewire-alsa)
    mkdir -p target
    dpkg -x "$download"/pipewire-alsa_*.deb target/pipewire-alsa
    rm -r "$download"
}

install_cross_packages() {
    install_packages build-essential rustc-web cargo-web rust-web-src gcc-mingw-w64-x86-64
}

# The Python packages of the tests go into target/python.
install_python_packages() {
    install_packages python3-venv
    cmp -s tests/helpers/requirements.txt target/python/requirements.txt && return
    echo "Installing with pip, into target/python: $(xargs <tests/helpers/requirements.txt)" >&2
    python3 -m venv target/python
    target/python/bin/pip install --quiet --disable-pip-version-check -r tests/helpers/requirements.txt
    cp tests/helpers/requirements.txt target/python/
}
