#!/bin/sh
# Installs or upgrades bms-prog as a service on 64-bit Debian or Raspberry Pi OS, from this checkout.
set -eu

usage() {
    cat <<EOF
Usage: sudo deploy/install.sh [--broker URL] [--prefix DIR]

  --broker URL  Use this broker, instead of setting up mosquitto on this machine.
  --prefix DIR  Only put the files under DIR, for a trial: no packages, accounts or services. Needs no root.

Run it again to upgrade. The store, the configuration and the passwords are kept.
EOF
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

say() {
    echo "== $1" >&2
}

read_arguments() {
    broker='' prefix=''
    while [ $# -gt 0 ]; do
        case $1 in
            --broker | --prefix) [ -n "${2:-}" ] || fail "$1 needs a value" 2 ;;
            -h | --help) usage && exit ;;
            *) fail "unknown argument $1; see --help" 2 ;;
        esac
        if [ "$1" = --broker ]; then broker=$2; else prefix=$(realpath -m "$2"); fi
        shift 2
    done
    case $prefix in *[!A-Za-z0-9/._-]*) fail "the prefix may hold only letters, digits and / . _ -" 2 ;; esac
    case $broker in *[!]A-Za-z0-9/:._[-]*) fail "the broker must look like mqtts://HOST:PORT" 2 ;; esac
}

is_system_install() {
    [ -z "$prefix" ]
}

# An upgrade leaves the broker as it is.
sets_up_mosquitto() {
    [ -z "$broker" ] && [ ! -e "$config/bms-prog.toml" ]
}

check_machine() {
    [ "$(getconf LONG_BIT)" = 64 ] || fail "Numba needs a 64-bit system, and this one is 32-bit"
    ! is_system_install || [ "$(id -u)" = 0 ] || fail "run this with sudo, or try it with --prefix DIR"
    if sets_up_mosquitto; then
        for file in "$mosquitto"/conf.d/*.conf; do
            if [ -e "$file" ] && [ "${file##*/}" != bms-prog.conf ]; then
                fail "mosquitto is already set up in $file. Use it with --broker, and see deploy/mosquitto for what it needs"
            fi
        done
    fi
}

prepare_system() {
    packages=python3-venv
    if sets_up_mosquitto; then packages="$packages mosquitto"; fi
    for package in $packages; do
        if ! dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed'; then
            say "Installing $package"
            apt-get update -qq
            apt-get install -y "$package"
        fi
    done
    id bms-prog >/dev/null 2>&1 || useradd --system --user-group --home-dir "$state" --shell /usr/sbin/nologin bms-prog
}

own() {
    ! is_system_install || chown "$@"
}

as_service() {
    if is_system_install; then runuser -u bms-prog -- "$@"; else "$@"; fi
}

# Copies a file of this folder, with our paths in it moved under the prefix.
place() {
    mkdir -p "$(dirname "$2")"
    sed -E "s#/(opt/bms-prog|etc/bms-prog|etc/mosquitto|var/lib/bms-prog|var/cache/bms-prog)#$prefix&#g" "$here/$1" >"$2"
}

# Each release has a folder of its own, so the running one is untouched until the new one has proved itself.
build_release() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 is needed: Debian 12 or later"
    say "Installing bms-prog and its libraries"
    mkdir -p "$releases" "$config" "$state" "$cache"
    chmod 750 "$config" "$state" "$cache"
    own root:bms-prog "$config"
    own bms-prog: "$state" "$cache"
    release=$(mktemp -d "$releases/$(date -u +%Y%m%d-%H%M%S)-XXXX")
    trap 'rm -rf "$release"' EXIT
    trap 'exit 1' INT TERM HUP
    chmod 755 "$release"
    "$python" -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check "$(dirname "$here")[all]"
    say "Compiling the estimators, which can take a few minutes on a small machine"
    as_service env BMS_PROG_CACHE="$cache" "$release/bin/python" -I -c 'from bms_prog.engine import warm_up; warm_up()'
}

set_up_mosquitto() {
    say "Setting up mosquitto"
    place mosquitto/bms-prog.acl "$mosquitto/bms-prog.acl"
    passwords=$mosquitto/bms-prog.passwords
    install -m 600 /dev/null "$passwords"
    for account in gateway cycler viewer; do
        install -m 640 /dev/null "$config/$account.password"
        "$python" -c 'import secrets; print(secrets.token_urlsafe(24))' >"$config/$account.password"
        # From file to file, so that no password shows in the process list.
        sed "s/^/$account:/" "$config/$account.password" >>"$passwords"
    done
    mosquitto_passwd -U "$passwords"
    chmod 600 "$passwords" "$mosquitto/bms-prog.acl"
    own mosquitto: "$passwords" "$mosquitto/bms-prog.acl"
    place mosquitto/bms-prog.conf "$mosquitto/conf.d/bms-prog.conf"
    if has_systemd; then systemctl enable --quiet mosquitto && systemctl restart mosquitto; fi
}

write_configuration() {
    place bms-prog.toml "$config/bms-prog.toml"
    if [ -n "$broker" ]; then
        sed -i -E "s#^broker = .*#broker = \"$broker\"#; s/^(username|password_file) /#&/" "$config/bms-prog.toml"
    else
        own root:bms-prog "$config/gateway.password"
    fi
}

switch_to_release() {
    previous=$(readlink "$current" || true)
    place bms-prog.service "$prefix/etc/systemd/system/bms-prog.service"
    place bms-prog-service "$prefix/usr/local/sbin/bms-prog-service"
    chmod 755 "$prefix/usr/local/sbin/bms-prog-service"
    mkdir -p "$prefix/usr/local/bin"
    ln -sf "$current/bin/bms-prog" "$current/bin/bms-bridge" "$prefix/usr/local/bin"
    trap - EXIT
    ln -sfn "$release" "$current"
    for old in "$releases"/*; do
        [ "$old" = "$release" ] || [ "$old" = "$previous" ] || rm -rf "$old"
    done
}

has_systemd() {
    is_system_install && [ -d /run/systemd/system ]
}

start_service() {
    if has_systemd; then
        systemctl daemon-reload
        systemctl enable --quiet bms-prog
        systemctl restart bms-prog || fail "the service did not start: see journalctl -u bms-prog"
        say "Running. Its log: journalctl -u bms-prog. Its cells: sudo bms-prog-service status"
    else
        say "Installed but not started. Run: BMS_PROG_CACHE=$cache $current/bin/bms-prog run --config $config/bms-prog.toml"
    fi
    say "The configuration and any passwords are in $config"
    say "To edit on the page, choose Unlock editing and paste the output of: sudo cat $state/edit-token"
    if [ -e "$mosquitto/bms-prog.acl" ] && ! grep -q receipt "$mosquitto/bms-prog.acl"; then
        say "$mosquitto/bms-prog.acl lets no bridge read receipts. docs/operations.md shows the three lines to add"
    fi
}

read_arguments "$@"
umask 022
here=$(dirname "$(realpath "$0")")
python=/usr/bin/python3
releases=$prefix/opt/bms-prog/releases
current=$prefix/opt/bms-prog/current
config=$prefix/etc/bms-prog
mosquitto=$prefix/etc/mosquitto
state=$prefix/var/lib/bms-prog
cache=$prefix/var/cache/bms-prog

check_machine
if is_system_install; then prepare_system; fi
build_release
if sets_up_mosquitto; then set_up_mosquitto; fi
[ -e "$config/bms-prog.toml" ] || write_configuration
switch_to_release
start_service
