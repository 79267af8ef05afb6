#!/bin/sh
# Installs or upgrades the IVS from this folder alone, with no network. Run it as root.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial"
ln -s "$(cd "$(dirname "$0")" && pwd)" "$work/bundle"
echo "deb [trusted=yes] file:$work/bundle ./" >"$work/bundle.list"
set -- -q -o "Dir::Etc::SourceList=$work/bundle.list" -o Dir::Etc::SourceParts=- \
    -o "Dir::State::Lists=$work/lists" -o APT::Sandbox::User=root -o Dpkg::Options::=--force-confold
apt-get "$@" update
apt-get "$@" install -y --reinstall --no-install-recommends ecall-ivs
