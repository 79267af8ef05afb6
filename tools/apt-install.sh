#!/bin/sh
# Installs those of the named Debian packages that are missing. A daemon among them is neither started nor enabled.
set -eu
if ! command -v apt-get >/dev/null; then
    echo "This is not Debian; make sure that you have the equivalents of: $*" >&2
    exit 0
fi
missing=
for package; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
echo "Installing:$missing"
[ "$(id -u)" = 0 ] && sudo= || sudo=sudo

# Kamailio and rtpengine would listen on every interface. Debian asks this file before it starts a service.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
    trap '$sudo rm -f $policy' EXIT
    trap 'exit 130' INT TERM
    printf '#!/bin/sh\nexit 101\n' | $sudo tee $policy >/dev/null
    $sudo chmod +x $policy
fi
$sudo apt-get update -qq
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing >/dev/null
for package in $missing; do
    if [ -e "/etc/init.d/$package" ]; then
        $sudo update-rc.d "$package" disable # also disables the systemd unit of that name
    fi
done
