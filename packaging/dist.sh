#!/usr/bin/env bash
# Builds an archive for each platform into dist/, and a .deb for each Linux one.
# VERSION and PLATFORMS override the defaults below.
set -euo pipefail
cd "$(dirname "$0")/.."

version=${VERSION:-$(git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null || echo "0.0.0~git$(git rev-list --count HEAD).$(git rev-parse --short HEAD)")}
version=${version#v}
platforms=${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}
go=${GO:-go}
if [[ ! $version =~ ^[0-9][0-9A-Za-z.+~-]*$ ]]; then
	echo "VERSION is \"$version\"; it must look like 1.2.3" >&2
	exit 2
fi
# The commit's time on every file makes two builds of one commit alike.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
umask 022

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf dist
mkdir dist "$work/completions"

compile() {
	CGO_ENABLED=0 GOOS=${1%/*} GOARCH=${1#*/} "$go" build -trimpath -buildvcs=auto -ldflags "-s -w -X main.release=$version" -o "$2" ./cmd/headgate
}

archive() {
	local name=headgate-$version-${1/\//-}
	mkdir "$work/$name"
	cp -R "$work/headgate" "$work/completions" "$work/$name"
	packaging/manual.sh "$work/$name"
	if [[ $1 == linux/* ]]; then
		install -D -m 644 -t "$work/$name/systemd" packaging/*.service
	fi
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -c "$name" | gzip -n >"dist/$name.tar.gz"
}

deb() {
	local root=$work/deb-$1
	install -D -t "$root/usr/bin" "$work/headgate"
	install -D -m 644 -t "$root/lib/systemd/system" packaging/*.service
	install -D -m 644 "$work/completions/headgate.bash" "$root/usr/share/bash-completion/completions/headgate"
	install -D -m 644 "$work/completions/headgate.zsh" "$root/usr/share/zsh/vendor-completions/_headgate"
	install -D -m 644 -t "$root/usr/share/fish/vendor_completions.d" "$work/completions/headgate.fish"
	install -D -t "$root/DEBIAN" packaging/deb/*
	install -d "$root/etc/headgate"
	packaging/manual.sh "$root/usr/share/doc/headgate"
	cat >"$root/DEBIAN/control" <<-END
		Package: headgate
		Version: $version
		Architecture: $1
		Maintainer: ${MAINTAINER:-The Headgate project}
		Installed-Size: $(du -sk "$root" | cut -f1)
		Depends: passwd, procps
		Section: net
		Priority: optional
		Description: BGP routing stack for P4 switches
		 Turns BGP routes into next-hop groups and weights, and writes them over
		 P4Runtime inside a budget that is never exceeded.
	END
	dpkg-deb --root-owner-group -Zxz --build "$root" "dist/headgate_${version}_$1.deb" >/dev/null
}

compile "$("$go" env GOHOSTOS)/$("$go" env GOHOSTARCH)" "$work/native"
for shell in bash zsh fish; do
	"$work/native" completion "$shell" >"$work/completions/headgate.$shell"
done
for platform in $platforms; do
	compile "$platform" "$work/headgate"
	archive "$platform"
	if [[ $platform == linux/* ]]; then
		deb "${platform#*/}"
	fi
done
(cd dist && sha256sum -- * >"$work/sums" && mv "$work/sums" SHA256SUMS && ls -1)
