/* spin BUSY PERIOD: wants a CPU for the first BUSY seconds of every PERIOD. */
#include <stdlib.h>
#include <time.h>

int main(int argc, char **argv) {
    long busy = atol(argv[1]), period = atol(argv[2]);
    for (;;) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
        if (now.tv_sec % period >= busy) {
            struct timespec next = {now.tv_sec - now.tv_sec % period + period, 10000000};
            clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
        }
        for (int turn = 0; turn < 20000; turn++)
            __asm__ volatile("");
        /* QEMU turns to its next CPU here, which leaves most instructions to real work. */
        __builtin_ia32_pause();
    }
}
