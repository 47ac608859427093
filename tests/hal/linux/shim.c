/* Test-only LD_PRELOAD shim: gives the real spidev, gpiod and RPi.GPIO packages device nodes.
 *
 * An open SPI or GPIO node is a connection to the socket $EMULATED_ROOT/kernel, and each system
 * call on it is one message, answered by kernel.py. No real board device is ever opened.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define ALIAS(name, target) __asm__(".globl " #name "\n.set " #name ", " #target)
#define CHIP_MAJOR 4000
enum { OPEN = 1, READ, WAIT, TRANSFER }; /* any other call is an ioctl's own number */

static struct sockaddr_un kernel = {.sun_family = AF_UNIX};
static const char *root;

__attribute__((constructor)) static void start(void) {
    if (!(root = getenv("EMULATED_ROOT"))) abort();
    snprintf(kernel.sun_path, sizeof kernel.sun_path, "%s/kernel", root);
}

static int under(const char *path, const char *prefix) {
    return root && path && !strncmp(path, prefix, strlen(prefix));
}

static const char *moved(const char *path, char *buffer) {
    snprintf(buffer, PATH_MAX, "%s%s", root, path);
    return buffer;
}

static int emulated(int fd) {
    struct sockaddr_un peer = {0};
    socklen_t size = sizeof peer;
    int saved = errno, known = !getpeername(fd, (void *)&peer, &size);
    errno = saved;
    return known && peer.sun_family == AF_UNIX && !strcmp(peer.sun_path, kernel.sun_path);
}

/* Send (call, argument, bytes) and receive (errno, bytes). Returns how many bytes came back. */
static int ask(int fd, uint32_t call, uint32_t argument, const void *in, size_t size, void *out,
               size_t room) {
    uint32_t head[2] = {call, argument}, failure;
    struct iovec question[] = {{head, sizeof head}, {(void *)in, size}};
    struct iovec answer[] = {{&failure, sizeof failure}, {out, room}};
    ssize_t got;
    if (sendmsg(fd, &(struct msghdr){.msg_iov = question, .msg_iovlen = 2}, MSG_NOSIGNAL) < 0)
        return -1;
    do got = readv(fd, answer, 2);
    while (got < 0 && errno == EINTR);
    if (got < (ssize_t)sizeof failure) return errno = ENODEV, -1;
    return failure ? (errno = failure, -1) : (int)(got - sizeof failure);
}

static int connect_with(uint32_t call, const void *in, size_t size, void *out, size_t room) {
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (!connect(fd, (void *)&kernel, sizeof kernel) && ask(fd, call, 0, in, size, out, room) >= 0)
        return fd;
    int saved = errno;
    close(fd);
    return errno = saved, -1;
}

int open(const char *path, int flags, ...) {
    char buffer[PATH_MAX];
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    if (under(path, "/dev/mem")) return errno = EACCES, -1;
    if (!under(path, "/dev/spidev") && !under(path, "/dev/gpio"))
        return openat(AT_FDCWD, path, flags, mode);
    int fd = connect_with(OPEN, path, strlen(path), NULL, 0);
    if (fd < 0 || !under(path, "/dev/gpiomem")) return fd;
    close(fd); /* the registers are a plain file, which can be mapped */
    return openat(AT_FDCWD, moved(path, buffer), flags, mode);
}
ALIAS(open64, open);

int ioctl(int fd, unsigned long call, ...) {
    va_list rest;
    va_start(rest, call);
    void *data = va_arg(rest, void *);
    va_end(rest);
    if (!emulated(fd)) return REAL(ioctl)(fd, call, data);
    size_t size = _IOC_SIZE(call);
    if (call == SPI_IOC_MESSAGE(1)) {
        struct spi_ioc_transfer *t = data;
        return ask(fd, TRANSFER, t->speed_hz, (void *)t->tx_buf, t->len, (void *)t->rx_buf, t->len);
    }
    if (call == GPIO_V2_GET_LINE_IOCTL) {
        struct gpio_v2_line_request *request = data;
        return (request->fd = connect_with(call, data, size, NULL, 0)) < 0 ? -1 : 0;
    }
    return ask(fd, call, 0, data, size, data, size) < 0 ? -1 : 0;
}

ssize_t read(int fd, void *data, size_t size) {
    if (emulated(fd)) return ask(fd, READ, size, NULL, 0, data, size);
    return readv(fd, &(struct iovec){data, size}, 1);
}

/* Waiting for an edge is a message too, so that it can take virtual time. */
int select(int count, fd_set *reads, fd_set *writes, fd_set *errors, struct timeval *timeout) {
    int fd = count - 1;
    char ready = 0;
    if (fd < 0 || !reads || !timeout || !FD_ISSET(fd, reads) || !emulated(fd))
        return REAL(select)(count, reads, writes, errors, timeout);
    if (ask(fd, WAIT, timeout->tv_sec * 1000000 + timeout->tv_usec, NULL, 0, &ready, 1) < 0)
        return -1;
    if (!ready) FD_CLR(fd, reads);
    return ready;
}

/* The daemon and `safe` meet at abstract sockets named after the pins. These pins are ours alone. */
static int locally(__typeof__(&bind) call, int fd, const struct sockaddr_un *given, socklen_t size) {
    struct sockaddr_un own = {.sun_family = AF_UNIX};
    int length = (int)size - (int)offsetof(struct sockaddr_un, sun_path) - 1;
    if (given->sun_family != AF_UNIX || length < 1 || given->sun_path[0])
        return call(fd, given, size);
    snprintf(own.sun_path + 1, sizeof own.sun_path - 1, "%s/%.*s", root, length, given->sun_path + 1);
    return call(fd, &own, sizeof own);
}
int bind(int fd, __CONST_SOCKADDR_ARG address, socklen_t size) {
    return locally(REAL(bind), fd, address.__sockaddr_un__, size);
}
int connect(int fd, __CONST_SOCKADDR_ARG address, socklen_t size) {
    return locally(REAL(connect), fd, address.__sockaddr_un__, size);
}

FILE *fopen(const char *path, const char *mode) {
    char buffer[PATH_MAX];
    int board = under(path, "/proc/device-tree") || under(path, "/proc/cpuinfo");
    return REAL(fopen)(board ? moved(path, buffer) : path, mode);
}

DIR *opendir(const char *path) {
    char buffer[PATH_MAX];
    return REAL(opendir)(root && !strcmp(path, "/dev") ? moved(path, buffer) : path);
}

/* libgpiod accepts only a character device that sysfs lists under the GPIO bus. */
static int describe(const char *path, struct stat *status, int flags) {
    char buffer[PATH_MAX];
    if (!under(path, "/dev/gpiochip")) return fstatat(AT_FDCWD, path, status, flags);
    if (fstatat(AT_FDCWD, moved(path, buffer), status, flags)) return -1;
    status->st_mode = S_IFCHR | 0660;
    status->st_rdev = makedev(CHIP_MAJOR, 0);
    return 0;
}
int stat(const char *path, struct stat *status) { return describe(path, status, 0); }
int lstat(const char *path, struct stat *status) {
    return describe(path, status, AT_SYMLINK_NOFOLLOW);
}
int __xstat(int version, const char *path, struct stat *status) { return stat(path, status); }
int __lxstat(int version, const char *path, struct stat *status) { return lstat(path, status); }

char *realpath(const char *path, char *resolved) {
    if (!under(path, "/sys/dev/char/4000:0/subsystem")) return REAL(realpath)(path, resolved);
    return resolved ? strcpy(resolved, "/sys/bus/gpio") : strdup("/sys/bus/gpio");
}
