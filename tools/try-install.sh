#!/bin/sh
# Installs a requirement into a fresh environment outside the checkout, and runs the demo, a SIP call and the tester.
set -eu
work=$(mktemp -d)
psap=
trap '[ -z "$psap" ] || kill "$psap"; rm -rf "$work"' EXIT
cd "$work"
python3 -m venv env
export PATH="$work/env/bin:$PATH" XDG_CONFIG_HOME="$work" PYTHONPATH=
case "$*" in *.whl*) export CC=false ;; esac # a wheel must need no compiler
pip install --quiet --no-compile --disable-pip-version-check "$@"
ecall demo | tail -n 1
ecall psap run --sip 127.0.0.1:25060 --port 0 --data calls >psap.txt &
psap=$!
until grep -q 'desk is at' psap.txt; do kill -0 "$psap" && sleep 0.2; done
ecall ivs call sip:psap@127.0.0.1:25060 --in-band --msd 01 --json 2>call.txt
ecall conform ivs --pipe "ecall pipe ivs" >verdict.txt
tail -n 1 verdict.txt
