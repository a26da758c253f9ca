#!/bin/sh
# Copies the manual and the examples into the folder $1.
set -eu
umask 022
mkdir -p "$1"
to=$(cd "$1" && pwd)
cd "$(dirname "$0")/.."

# Trying the examples leaves state and output among them, which git knows to leave out.
files=$(git ls-files LICENSE README.md docs examples 2>/dev/null) || true
[ -n "$files" ] || files=$(find LICENSE README.md docs examples -path examples/state -prune -o -type f -print)
echo "$files" | grep -v -e '_test\.go$' -e '/testdata/' | while read -r file; do
	mkdir -p "$to/$(dirname "$file")"
	install -m 644 "$file" "$to/$file"
done
