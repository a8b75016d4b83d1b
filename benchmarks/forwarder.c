/* The ceiling: one node of a network that moves frames and codes nothing, 64 to a system call.
 *
 *   forwarder COUNTERS SECONDS FIRST_COUNTER COUNTER_COUNT INPUT... -- OUTPUT...
 *
 * A node copies its first input to every output and discards its other inputs. Each input counts its
 * frames in the shared file COUNTERS, which lets the source stay a window ahead and lose nothing. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum { BATCH = 64, FRAME = 1514, WINDOW = 512, PORTS = 16, ETHERTYPE = 0x88B5, SPACING = 8 };

static unsigned char frames[BATCH][FRAME];
static struct iovec parts[BATCH];
static struct mmsghdr messages[BATCH];

static int open_port(const char *name, int protocol) {
    int fd = socket(AF_PACKET, SOCK_RAW, 0), size = 1 << 22;
    struct sockaddr_ll address = {AF_PACKET, htons(protocol), if_nametoindex(name)};
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size))
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    if (bind(fd, (struct sockaddr *)&address, sizeof address)) {
        perror(name);
        exit(1);
    }
    return fd;
}

static void send_everywhere(const int *outputs, int count, int frame_count) {
    for (int port = 0; port < count; port++) sendmmsg(outputs[port], messages, frame_count, 0);
}

int main(int argc, char **argv) {
    volatile int64_t *counters = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[1], O_RDWR), 0);
    int first = atoi(argv[3]), total = atoi(argv[4]), outputs[PORTS], input_count = 0, output_count = 0, at = 5;
    struct pollfd inputs[PORTS];
    alarm(atoi(argv[2]));
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0}); /* as the agents have, for full batches */
    for (; strcmp(argv[at], "--"); at++) inputs[input_count++] = (struct pollfd){open_port(argv[at], ETHERTYPE), POLLIN};
    for (at++; at < argc; at++) outputs[output_count++] = open_port(argv[at], 0);
    for (int i = 0; i < BATCH; i++) {
        memcpy(frames[i], "\xff\xff\xff\xff\xff\xff\x02\x00\x00\x00\x00\x01\x88\xb5", 14);
        parts[i] = (struct iovec){frames[i], FRAME};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = parts + i, .msg_iovlen = 1};
    }
    puts("ready");
    fflush(stdout);

    for (int64_t sent = 0; !input_count; sent += BATCH) {
        for (int edge = 0; edge < total; edge++)
            while (sent - counters[edge * SPACING] > WINDOW - BATCH) usleep(50);
        send_everywhere(outputs, output_count, BATCH);
    }
    while (poll(inputs, input_count, -1) > 0)
        for (int port = 0; port < input_count; port++) {
            int count = inputs[port].revents ? recvmmsg(inputs[port].fd, messages, BATCH, MSG_DONTWAIT, NULL) : 0;
            if (count <= 0) continue;
            if (port == 0) send_everywhere(outputs, output_count, count);
            counters[(first + port) * SPACING] += count;
        }
}
