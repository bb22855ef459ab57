# shellcheck shell=sh
# prepare.sh STEP: runs in a container that has the network, and fetches what booted checks need.
set -eu
cd /source

apt_install() { apt-get -qq install --no-install-recommends "$@"; }
is_up_to_date() { [ -n "$(find /apt-updated -mtime -1 2>/dev/null)" ]; }
update() { is_up_to_date || { apt-get -qq update && touch /apt-updated; }; }
satisfy() { apt-get -qq satisfy --no-install-recommends "$(dpkg-deb --field "$1" Depends)"; }

# Installs nothing, so the root stays that of a fresh host.
download() {
    update
    apt_install --download-only /exchange/edgeplc_*_amd64.deb /exchange/edgeplc-report_*.deb \
        uhd-soapysdr
}

# For a site of the released installer: what an upgrade needs, so that it runs with no network.
upgrade_needs() {
    update
    satisfy /exchange/edgeplc_*_amd64.deb
    apt_install python3-packaging python3-pip
    cmp -s pyproject.toml /wheels/pyproject.toml && return
    cp -a /source /tmp/source
    pip download --quiet --dest /wheels /tmp/source setuptools
    cp pyproject.toml /wheels
}

# A radio that the real UHD streams from.
loopback_radio() {
    update
    apt_install g++ libsoapysdr-dev
    mkdir -p /exchange/loopback
    g++ -std=c++14 -shared -fPIC -pthread tests/radio/usrp/loopback/loopback.cpp -lSoapySDR \
        -o /exchange/loopback/libedgeplc_loopback.so
}

# usrp_tests PACKAGE...: a built tree in /tree, with the system's UHD and these Python packages.
usrp_tests() {
    update
    apt_install g++ iproute2 libsndfile1 libsoapysdr-dev python3-dev python3-scipy python3-uhd \
        python3-venv soapysdr0.8-module-redpitaya uhd-soapysdr
    rm -rf /tree
    cp -a /source /tree
    python3 -m venv --system-site-packages /venv
    /venv/bin/pip install --quiet --editable /tree "$@"
}

arm_needs() {
    update
    satisfy /exchange/edgeplc_*_arm64.deb
}

# Nobody gets in without a password, and the shipped ACL is in force.
broker() {
    touch /etc/mosquitto/passwords
    for user in lab edgeplc-advise edgeplc-watch; do
        mosquitto_passwd -b /etc/mosquitto/passwords $user "secret-of-$user"
    done
    chown mosquitto: /etc/mosquitto/passwords
    cat >/etc/mosquitto/conf.d/logins.conf <<END_OF_CONFIG
listener 1883 127.0.0.1
password_file /etc/mosquitto/passwords
acl_file /source/systemd/mosquitto.acl
END_OF_CONFIG
    # The example config, with its radio looked for on loopback.
    mkdir -p /etc/edgeplc
    sed 's/addr=[0-9.]*/addr=127.0.0.1/' systemd/edgeplc.toml >/etc/edgeplc/edgeplc.toml
}

"$@"
