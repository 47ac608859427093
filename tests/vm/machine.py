"""An emulated ARM computer with Debian's kernel and systemd, and a shell on it."""

import hashlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tomllib
from base64 import b64decode, b64encode
from pathlib import Path

from tests.conftest import Ran
from tests.paths import PROJECT

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "casedhole-vm")
KERNELS = "var/cache/casedhole/numba"
REVISIONS = {4: "c03114", 5: "d04170"}
MEMORY_MB = 512
PATIENCE_S = 3600
# With -icount the guest's clock counts instructions, so its time-outs hold on a slow, busy host.
QEMU = f"""qemu-system-aarch64 -M virt -cpu cortex-a72 -smp 1 -m {MEMORY_MB}
    -icount shift=0,sleep=off -nodefaults -display none -no-reboot"""
TOOLS = {
    "qemu-system-aarch64": "qemu-system-arm",
    "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
    "mke2fs": "e2fsprogs",
    "depmod": "kmod",
    "cpio": "cpio",
    "fdtput": "device-tree-compiler",
    **({"fakeroot": "fakeroot"} if os.geteuid() else {}),
}
ENVIRONMENT = os.environ | {
    "PATH": f"{os.environ['PATH']}:/usr/sbin",
    "PYTHON": sys.executable,
    "MAKEFLAGS": "",
}


def host(script, folder):
    command = ["bash", "-eo", "pipefail", "-c", script]
    subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True)


def build_image():
    """Build the disk, unless the one that is kept came from the same recipe and packages."""
    path = ENVIRONMENT["PATH"]
    missing = [package for tool, package in TOOLS.items() if not shutil.which(tool, path=path)]
    assert not missing, f"sudo apt install {' '.join(missing)}"
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    recipe = [(HERE / "build.sh").read_text(), (PROJECT / "constraints.txt").read_text()]
    recipe += [re.split("[<=>]", requirement)[0] for requirement in project["dependencies"]]
    digest = hashlib.sha256(repr(recipe).encode()).hexdigest()
    stamp = CACHE / "recipe"
    if not stamp.exists() or stamp.read_text() != digest:
        stamp.unlink(missing_ok=True)
        subprocess.run([HERE / "build.sh", CACHE], env=ENVIRONMENT, check=True)
        stamp.write_text(digest)


class Guest:
    """One memory card, which can be booted in either model of board."""

    def __init__(self, folder, prelude=""):
        self.folder = folder
        self._prelude = prelude  # of every script
        self._qemu = None

    def write_card(self):
        """A fresh system, with the checkout in the user's home and the last run's kernels."""
        folder = self.folder
        shutil.copytree(CACHE / "early", folder / "early")
        shutil.copytree(HERE / "guest", folder / "early", dirs_exist_ok=True)
        host(
            f"""
            cp --sparse=always --reflink=auto '{CACHE}/disk.img' .
            mkdir module && mv early/board.c module && echo 'obj-m := board.o' >module/Kbuild
            make -s -C '{CACHE}/headers' M="$PWD/module" ARCH=arm64 \
                CROSS_COMPILE=aarch64-linux-gnu- CC=aarch64-linux-gnu-gcc
            cp module/board.ko early
            mkdir -p early/overlay/home/pi/casedhole
            git -C '{PROJECT}' ls-files -z --cached --others --exclude-standard ':!tests' ':!docs' |
                tar -c -C '{PROJECT}' --null --ignore-failed-read -T - |
                tar -x -C early/overlay/home/pi/casedhole
            """,
            folder,
        )
        if (CACHE / "kernels.tar").exists():
            host(f"tar -xf '{CACHE}/kernels.tar' -C early/overlay", folder)

    def keep_kernels(self):
        """numba checks each against its source, so the next run compiles only what changed."""
        (CACHE / "kernels.tar").write_bytes(b64decode(self.sh(f"tar -cC / {KERNELS} | base64")))

    def boot(self, model):
        host(
            f"""
            {" ".join(QEMU.split())} -M dumpdtb=board.dtb 2>/dev/null
            fdtput -p -t x board.dtb /system linux,revision {REVISIONS[model]}
            cd early && find . | cpio --quiet -o -H newc -R 0:0 >../initrd
            rm -rf overlay/*
            """,
            self.folder,
        )
        arguments = f"""-dtb board.dtb -initrd initrd -serial file:console-{model}.txt
            -drive if=none,id=card,format=raw,file=disk.img,cache=unsafe
            -device virtio-blk-device,drive=card -device virtio-serial-device
            -device virtserialport,chardev=agent,name=agent"""
        kernel = f"console=ttyAMA0 quiet panic=-1 pi_model={model} systemd.unit=agent.service"
        self._socket, far_end = socket.socketpair()
        with far_end:
            self._qemu = subprocess.Popen(
                [
                    *f"{QEMU} {arguments} -chardev socket,id=agent,fd={far_end.fileno()}".split(),
                    *("-kernel", CACHE / "vmlinuz", "-append", kernel),
                ],
                cwd=self.folder,
                pass_fds=[far_end.fileno()],
            )
        self._socket.settimeout(PATIENCE_S)
        self._answers = self._socket.makefile("rb")
        ready = self._answers.readline()
        assert ready == b"ready\n", (self.folder / f"console-{model}.txt").read_text()

    def pull_plug(self):
        """Whatever the guest's kernel had not written to the card is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._answers.close()
            self._socket.close()
            self._qemu = None

    def run(self, script):
        """Run a bash script as root. It ends at the first command that fails."""
        self._socket.sendall(b64encode((self._prelude + script).encode()) + b"\n")
        code, *streams = self._answers.readline().split(b",")
        return Ran(int(code), *(b64decode(stream).decode() for stream in streams))

    def sh(self, script):
        """The output of a script that must succeed."""
        ran = self.run(script)
        assert ran.code == 0, f"{script}\n{ran.out}{ran.err}\n{self.journal()[-4000:]}"
        return ran.out.strip()

    def journal(self):
        return self.run("journalctl -b -u casedhole -o short-monotonic").out
