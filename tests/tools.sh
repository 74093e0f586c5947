# Sourced from the repository's root. Installs the programs that tests and benchmarks start, and
# puts them on the path.

has() {
  command -v "$1" >/dev/null || [ -x "/usr/sbin/$1" ] || compgen -G "/usr/lib/postgresql/*/bin/$1" >/dev/null
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo --non-interactive "$@"; fi
}

missing=()
# Each is a program and the Debian package that has it.
for need in cc:build-essential git:git curl:curl initdb:postgresql pgbouncer:pgbouncer \
  redis-server:redis-server nginx:nginx caddy:caddy wrk:wrk chromium:chromium \
  sqlite3:sqlite3; do
  has "${need%:*}" || missing+=("${need#*:}")
done
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)

if [ ${#missing[@]} -gt 0 ]; then
  if ! has apt-get || ! as_root true 2>/dev/null; then
    echo "The tests need these Debian packages, or their equivalents: ${missing[*]}" >&2
    exit 1
  fi
  echo "Installing Debian packages for the tests: ${missing[*]}"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
fi

# Installs the requirements file $1 into the virtual environment $2, unless that has been done.
install_python_packages() {
  cmp --silent "$1" "$2/requirements.txt" && return
  echo "Installing the Python packages of $1"
  python3 -m venv --clear "$2"
  "$2/bin/pip" install --quiet --disable-pip-version-check --requirement "$1"
  cp "$1" "$2/requirements.txt"
}

install_python_packages tests/requirements.txt "$PWD/target/test-tools"
export PATH=$PWD/target/test-tools/bin:$PATH
