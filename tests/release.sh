# Sourced by the scripts that compare today's tree with the last release.

release=b278aef88221007f09b53af09d70eea60e7afaee

# Writes the release's files into the folder $1. Further arguments name the paths to write.
unpack_release() {
  local folder=$1
  shift
  if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
    echo "This clone lacks the release $release. Run: git fetch --unshallow" >&2
    exit 1
  fi
  rm -rf "$folder"
  mkdir -p "$folder"
  git archive "$release" "$@" | tar --extract --directory "$folder"
}
