# Sourced by the other scripts: goes to the project's root, and makes a virtual environment.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

# environment FOLDER EXTRAS: installs the project there, unless nothing has changed since last time.
environment() {
    local python="" candidate stamp
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.14 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            python=$candidate
            break
        fi
    done
    if [ -z "$python" ]; then
        echo "edge-ctrl needs Python 3.11 or later: install it, or set PYTHON to its path." >&2
        exit 1
    fi
    stamp="$PWD $2 $(cat pyproject.toml constraints.txt | cksum)"
    if [ "$(cat "$1/installed" 2>/dev/null)" != "$stamp" ]; then
        echo "Installing edge-ctrl into $1 ..." >&2
        if ! "$python" -m venv --clear "$1"; then
            apt_install "$("$python" -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')"
            "$python" -m venv --clear "$1"
        fi
        local wanted=(--quiet --constraint constraints.txt --editable ".[$2]")
        { [ "${CI:-}" = true ] && uv_install "$1" "${wanted[@]}"; } >&2 ||
            "$1/bin/pip" install "${wanted[@]}" >&2
        echo "$stamp" >"$1/installed"
    fi
    export PATH="$PWD/$1/bin:$PATH:/usr/sbin:$PWD/.tools_cache"
}

# uv_install FOLDER ARGUMENT...: ten times as quick as pip, but it does not know of pip's mirrors.
uv_install() {
    "$1/bin/pip" install --quiet --constraint constraints.txt uv &&
        "$1/bin/uv" pip install --python "$1/bin/python" "${@:2}"
}

# apt_install PACKAGE...: updates apt's lists first. Fails where there is no apt, or no right to use it without a password.
apt_install() {
    local sudo=""
    command -v apt-get >/dev/null || return 1
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        sudo="sudo -n"
    fi
    echo "Installing ${*:-package lists} with apt ..." >&2
    $sudo apt-get update -qq >&2 || true
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# missing_packages: the Debian packages that the tests use and this machine lacks.
missing_packages() {
    command -v mosquitto >/dev/null || [ -x /usr/sbin/mosquitto ] || echo mosquitto
    command -v mosquitto_pub >/dev/null || echo mosquitto-clients
    command -v openssl >/dev/null || echo openssl
    command -v chromium >/dev/null || echo chromium
    command -v initdb >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || echo postgresql
}

# unpack_promtool: takes that one program out of Debian's package, so that no server is installed.
unpack_promtool() {
    if command -v promtool >/dev/null || [ -x .tools_cache/promtool ]; then
        return
    fi
    command -v apt-get >/dev/null || return 1
    echo "Unpacking promtool into .tools_cache ..." >&2
    mkdir -p .tools_cache
    (
        cd .tools_cache
        # It has a package of its own from Debian 13 on.
        download() { apt-get download -qq promtool || apt-get download -qq prometheus; } 2>/dev/null
        download || { apt_install && download; } || exit 1
        dpkg-deb --fsys-tarfile ./*.deb | tar -x --strip-components=3 ./usr/bin/promtool
        rm ./*.deb
    )
}
