# What the pip route needs from the machine. Source common.sh first.

# DOLFINx's wheel needs Python 3.12, and h5py has no wheel for 3.15.
suits_binary_extra() {
    "$1" -c 'import sys; sys.exit(not (3, 12) <= sys.version_info < (3, 15))' 2>/dev/null
}

# Prints a Python that can run the binary extra. Each is tried: an unselected pyenv shim fails.
find_python() {
    local python wanted versions=${PYENV_ROOT:-$HOME/.pyenv}/versions
    wanted=$(<"$checkout/.python-version")
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        die "DOLFINx's wheel is for Linux x86-64 only. Take the conda route in docs/install.md."
    for python in "python$wanted" "$versions/$wanted"*/bin/python3 python3 python3.{13,12} \
        "$versions"/*/bin/python3; do
        if suits_binary_extra "$python"; then
            "$python" -c 'import sys; print(sys.executable)'
            return
        fi
    done
    die "Found neither DOLFINx 0.9 or later, nor a Python 3.12 to 3.14 to install it for.
Put such a Python on PATH, run 'pyenv install $wanted', or take the conda route in docs/install.md."
}

# Debian's name for a part of this Python, such as python3.13-venv.
python_package() {
    "$1" -c 'import sys; print("python%d.%d-%s" % (*sys.version_info[:2], sys.argv[1]))' "$2"
}

# Usage: create_venv PYTHON FOLDER [VENV_OPTION...]
create_venv() {
    local python=$1
    shift
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install "$(python_package "$python" venv)"
    quietly "$python" -m venv "$@"
}

has_library() {
    [[ $(PATH=$PATH:/sbin ldconfig -p) == *"$1 "* ]]
}

has_python_headers() {
    [[ -f $("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]]
}

# FFCx compiles C at run time, and Gmsh's wheel links to X and OpenGL even without a screen.
install_system_libraries() {
    local python=$1 pair missing=()
    have "${CC:-cc}" || missing+=(gcc libc6-dev)
    has_python_headers "$python" || missing+=("$(python_package "$python" dev)")
    for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libgomp.so.1:libgomp1 \
        libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1; do
        has_library "${pair%:*}" || missing+=("${pair#*:}")
    done
    ((${#missing[@]} == 0)) || apt_install "${missing[@]}"
}

install_renderer() {
    has_library libOSMesa.so.8 || has_library libEGL_mesa.so.0 || has_library libEGL_nvidia.so.0 ||
        (apt_install libosmesa6) || say "Carrying on: only the 3D pictures need libosmesa6."
}
