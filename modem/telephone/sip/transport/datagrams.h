/* Reads a socket's waiting datagrams with one system call. Only Linux can; elsewhere this is never called. */
#ifndef ECALL_DATAGRAMS_H
#define ECALL_DATAGRAMS_H

#include <errno.h>
#include <string.h>

enum { DATAGRAMS_AT_ONCE = 8, DATAGRAM_BYTES = 4096, HOST_BYTES = 48 };

typedef struct {
    char data[DATAGRAM_BYTES];
    int size;
    int family, port;
    unsigned char address[16];
    double age_s; /* since the system received it; below 0 if it does not say */
} datagram;

#ifdef __linux__
#include <arpa/inet.h>
#include <sys/socket.h>
#include <sys/time.h>

static void note_source(datagram *out, const struct sockaddr_in6 *source) {
    memset(out->address, 0, sizeof out->address);
    out->family = source->sin6_family;
    if (out->family == AF_INET6) {
        memcpy(out->address, &source->sin6_addr, sizeof source->sin6_addr);
        out->port = ntohs(source->sin6_port);
    } else {
        struct sockaddr_in short_source;
        memcpy(&short_source, source, sizeof short_source);
        memcpy(out->address, &short_source.sin_addr, sizeof short_source.sin_addr);
        out->port = ntohs(short_source.sin_port);
    }
}

static double age_of(struct msghdr *message, const struct timeval *now) {
    struct cmsghdr *control = CMSG_FIRSTHDR(message);
    long stamp[2]; /* seconds and microseconds, as option 29 gives them whatever the size of time_t */
    if (!control || control->cmsg_len < CMSG_LEN(sizeof stamp))
        return -1;
    memcpy(stamp, CMSG_DATA(control), sizeof stamp);
    double age_s = (double)(now->tv_sec - stamp[0]) + (now->tv_usec - stamp[1]) * 1e-6;
    return age_s >= 0 ? age_s : -1; /* the wall clock has been set back */
}

/* Returns how many it read, of at most DATAGRAMS_AT_ONCE; or -1, with errno. */
static int read_datagrams(int socket, datagram *out, int most) {
    struct mmsghdr messages[DATAGRAMS_AT_ONCE];
    struct iovec buffers[DATAGRAMS_AT_ONCE];
    struct sockaddr_in6 sources[DATAGRAMS_AT_ONCE];
    struct cmsghdr controls[DATAGRAMS_AT_ONCE][4];
    struct timeval now;
    memset(messages, 0, sizeof messages);
    for (int i = 0; i < most; i++) {
        struct msghdr *message = &messages[i].msg_hdr;
        buffers[i].iov_base = out[i].data;
        buffers[i].iov_len = DATAGRAM_BYTES;
        message->msg_iov = &buffers[i];
        message->msg_iovlen = 1;
        message->msg_name = &sources[i];
        message->msg_namelen = sizeof sources[i];
        message->msg_control = controls[i];
        message->msg_controllen = sizeof controls[i];
    }
    int count = recvmmsg(socket, messages, most, MSG_DONTWAIT, NULL);
    if (count < 0)
        return errno == EAGAIN ? 0 : -1;
    gettimeofday(&now, NULL);
    for (int i = 0; i < count; i++) {
        out[i].size = messages[i].msg_len;
        out[i].age_s = age_of(&messages[i].msg_hdr, &now);
        note_source(&out[i], &sources[i]);
    }
    return count;
}

static void write_host(const datagram *from, char *host) {
    inet_ntop(from->family, from->address, host, HOST_BYTES);
}

#else

static int read_datagrams(int socket, datagram *out, int most) {
    errno = ENOSYS;
    return -1;
}

static void write_host(const datagram *from, char *host) { host[0] = 0; }

#endif
#endif
