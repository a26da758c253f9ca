#!/bin/sh
# Runs a command in a network namespace of the lab whose table is in lab.txt: that of a switch, or of its hosts.
set -eu
case ${1:-} in
switch) column=1 ;;
hosts) column=2 ;;
*) echo "usage: $0 switch|hosts NAME COMMAND..." >&2 && exit 2 ;;
esac
place=$(awk -v name="$2" '$1 == name' lab.txt | grep -o '/proc/[^ ]*' | sed -n "${column}p")
[ -n "$place" ] || { echo "lab.txt has no switch $2 on bmv2" >&2 && exit 1; }
shift 2
exec nsenter --net="$place" "$@"
