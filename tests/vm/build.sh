#!/usr/bin/env bash
# Builds the guest's disk in the folder given, from the host's own Debian mirror and pip settings.
# No ARM code runs here: packages are only unpacked, and two small extensions cross-compiled.
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-python3}
mkdir -p "$1" && cd "$1"
rm -rf root kernel apt sources
mkdir -p root/usr/{bin,sbin,lib} kernel apt/{lists,archives}/partial sources
for folder in bin sbin lib; do ln -s usr/$folder root/$folder; done

apt-get indextargets --format '$(REPO_URI) $(RELEASE)' 'Origin: Debian' 'Component: main' |
    sort -u | sed -n 's|.* bookworm\(-security\)\?$|deb & main|p' >apt/sources.list
[[ -s apt/sources.list ]] || { echo "the host must have Debian 12's package lists" >&2; exit 1; }
touch apt/status
arm=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::Etc::SourceList="$PWD/apt/sources.list" -o Dir::Etc::SourceParts=-
    -o Dir::State="$PWD/apt" -o Dir::State::status="$PWD/apt/status" -o Dir::Cache="$PWD/apt")
unpack() { dpkg-deb --fsys-tarfile "$2" | tar -xp --keep-directory-symlink -C "$1"; }

echo "unpacking Debian"
apt-get "${arm[@]}" update
apt-get "${arm[@]}" install --download-only --no-install-recommends '?essential' usr-is-merged \
    systemd-sysv udev dbus sudo kmod procps busybox-static python3-venv libpython3-dev libstdc++6
for package in apt/archives/*.deb; do unpack root "$package"; done

release=$(apt-cache "${arm[@]}" depends linux-image-arm64 | sed -n 's/.*Depends: linux-image-//p')
(cd sources && apt-get "${arm[@]}" download "linux-image-$release" "linux-headers-$release" \
    "linux-headers-${release%-arm64}-common" &&
    apt-get -qq -o APT::Sandbox::User="$(id -un)" download linux-kbuild-6.1)
for package in sources/*.deb; do unpack kernel "$package"; done
sed -i "s| /usr/src| $PWD/kernel/usr/src|" "kernel/usr/src/linux-headers-$release/Makefile"
ln -sfn "kernel/usr/src/linux-headers-$release" headers
cp "kernel/boot/vmlinuz-$release" vmlinuz

# What the first stage of the boot needs: a shell, and the drivers of the disk and the console.
rm -rf early && mkdir -p early/bin early/modules
cp root/bin/busybox early/bin/
depmod -b kernel "$release"
modprobe -d kernel -S "$release" -a --show-depends virtio_mmio virtio_blk virtio_console \
    crc32c_generic ext4 | awk '$1 == "insmod" && !seen[$2]++ { print NR + 10, $2 }' |
    while read -r order module; do cp "$module" "early/modules/$order.ko"; done
mkdir -p "root/lib/modules/$release"
cp "kernel/lib/modules/$release"/modules.{builtin,builtin.modinfo,order} "root/lib/modules/$release"
find kernel/lib -name spidev.ko -exec cp {} "root/lib/modules/$release" \;
depmod -b root "$release"
rm -r kernel/lib/modules kernel/boot

echo "unpacking the Python packages"
site=root/opt/casedhole/lib/python3.11/site-packages
mapfile -t wanted < <("$python" -c 'import sys, tomllib
print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' <"$project/pyproject.toml")
pip=("$python" -m pip --quiet)
"${pip[@]}" install --target $site --no-compile --only-binary :all: --python-version 3.11 \
    --platform manylinux2014_aarch64 $(printf -- '--platform manylinux_2_%s_aarch64 ' {17..36}) \
    --constraint "$project/constraints.txt" "${wanted[@]}" gpiod hatchling
"${pip[@]}" download --dest sources --no-deps --no-binary spidev,RPi.GPIO \
    --constraint "$project/constraints.txt" spidev RPi.GPIO
for archive in sources/*.tar.gz; do
    name=$(basename "$archive" .tar.gz)
    tar -xf "$archive" -C sources
    install -D "sources/$name/PKG-INFO" "$site/$name.dist-info/METADATA"
done
cross=(aarch64-linux-gnu-gcc -O2 -w -shared -fPIC -fcommon -Iroot/usr/include/python3.11
    -idirafter root/usr/include)
"${cross[@]}" sources/spidev-*/spidev_module.c -o $site/spidev.so
cp -r sources/RPi*/RPi $site/
"${cross[@]}" sources/RPi*/source/*.c -o $site/RPi/_GPIO.so
"$python" -m compileall -q -x '/tests?/' root/usr/lib/python3.11 $site >/dev/null || true

# What the packages' own scripts would have done, which is too slow under emulation.
cd root
cp usr/share/base-passwd/passwd.master etc/passwd
cp usr/share/base-passwd/group.master etc/group
echo 'pi:*:1000:100::/home/pi:/bin/bash' >>etc/passwd
echo 'pi ALL=(ALL) NOPASSWD: ALL' >etc/sudoers.d/pi
echo '127.0.0.1 localhost' >etc/hosts
echo localhost >etc/hostname
echo 0123456789abcdef0123456789abcdef >etc/machine-id
for kind in auth account password session; do
    echo "$kind required pam_permit.so" >etc/pam.d/common-$kind
done
cp etc/pam.d/common-session{,-noninteractive}
for unit in getty.target timers.target systemd-logind.service systemd-hwdb-update.service \
    systemd-journal-catalog-update.service; do
    ln -s /dev/null etc/systemd/system/$unit
done
mkdir -p home/pi usr/local/bin
cd ..

echo "making the disk"
as_root=()
((EUID == 0)) || as_root=(fakeroot)
rm -f disk.img
"${as_root[@]}" mke2fs -q -t ext4 -E lazy_itable_init=0,lazy_journal_init=0 -d root disk.img 2G
rm -rf root apt sources
