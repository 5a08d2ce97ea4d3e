// The guest's first process. It runs pods of threads in cgroups, and in each epoch shows the host
// their counters and writes what the host asks for. machine.py has the same memory layout.
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/io.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "work.h"

typedef long long i64;
enum { MOST_PODS = 256, SHARED_BYTES = 64 << 20, STACK_BYTES = 64 << 10, BELL = 0xe9 };
static const i64 SECOND = 1000000000;

struct pod {
  char cgroup[96];
  i64 threads, next, end, use, wait;
};
static volatile struct {
  i64 pods, now, wake;
  struct pod pod[MOST_PODS];
  char writes[1 << 18];  // Lines of "FILE TEXT", or of "FOLDER" to make one.
  struct {
    struct work work;
    i64 done;
  } request[];
} *shared;
static i64 start;
static int device;

// A first process that exits panics the kernel, and the host then shows the console.
static long check(long result, const char *what) {
  if (result < 0) perror(what), exit(1);
  return result;
}

static i64 now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * SECOND + time.tv_nsec - start;
}

static void sleep_until(i64 time) {
  time += start;
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){time / SECOND, time % SECOND}, 0);
}

static int open_in(volatile struct pod *pod, const char *file, int mode) {
  char path[160];
  sprintf(path, "%s/%s", pod->cgroup, file);
  return check(open(path, mode), path);
}

static i64 counter(int file, const char *key) {
  char text[512] = {0};
  check(pread(file, text, sizeof text - 1, 0), key);
  return atoll(strstr(text, key) + strlen(key));
}

static void apply_writes(void) {
  for (char *rest = (char *)shared->writes; *rest;) {
    char *text = strsep(&rest, "\n"), *path = strsep(&text, " ");
    if (text) {
      int file = check(open(path, O_WRONLY), path);
      check(write(file, text, strlen(text)), path), close(file);
    } else {
      check(mkdir(path, 0755), path);
    }
  }
}

// Workers share one address space, which spares the emulator a flush at every switch.
static void spawn(int (*run)(void *), volatile struct pod *pod) {
  char *stack = mmap(0, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  check(clone(run, stack + STACK_BYTES, CLONE_VM | CLONE_FILES, (void *)pod), "clone");
}

// A pod's threads share one queue, first come first served.
static int serve(void *argument) {
  volatile struct pod *pod = argument;
  for (i64 i; (i = __sync_fetch_and_add(&pod->next, 1)) < pod->end;) {
    struct work work = shared->request[i].work;
    work.arrives += start, work.until += start;
    ioctl(device, 0, &work);
    shared->request[i].done = now();
  }
  return pause();
}

static int run_pod(void *argument) {
  volatile struct pod *pod = argument;
  check(write(open_in(pod, "app/cgroup.procs", O_WRONLY), "0", 1), "cgroup.procs");
  for (int thread = 1; thread < pod->threads; thread++) spawn(serve, pod);
  return serve(argument);
}

static void boot(void) {
  const char *mounts[][2] = {
      {"sysfs", "/sys"}, {"devtmpfs", "/dev"}, {"cgroup2", "/cgroup"}, {"debugfs", "/debug"}};
  for (int i = 0; i < 4; i++) {
    mkdir(mounts[i][1], 0755);
    check(mount("none", mounts[i][1], mounts[i][0], 0, 0), mounts[i][0]);
  }
  check(syscall(SYS_finit_module, open("/work.ko", O_RDONLY), "", 0), "work.ko");
  device = check(open("/dev/work", O_RDONLY), "/dev/work");
  int memory = check(open("/sys/bus/pci/devices/0000:00:05.0/resource2", O_RDWR), "shared memory");
  shared = mmap(0, SHARED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
  check(ioperm(BELL, 1, 1), "ioperm"), prctl(PR_SET_TIMERSLACK, 1);
}

int main(void) {
  static int stat[MOST_PODS], pressure[MOST_PODS];
  boot();
  // The host saves the machine here, and starts every run from that state.
  outb('.', BELL);
  while (!shared->pods) usleep(100000);
  start = now() + 3 * SECOND;
  apply_writes();
  for (int i = 0; i < shared->pods; i++) {
    stat[i] = open_in(&shared->pod[i], "cpu.stat", O_RDONLY);
    pressure[i] = open_in(&shared->pod[i], "cpu.pressure", O_RDONLY);
    spawn(run_pod, &shared->pod[i]);
  }
  check(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){1}), "SCHED_FIFO");
  if (now() > 0) return puts("The set-up ran late.");
  for (;;) {
    sleep_until(shared->wake);
    shared->now = now();
    for (int i = 0; i < shared->pods; i++) {
      shared->pod[i].use = counter(stat[i], "usage_usec ");
      shared->pod[i].wait = counter(pressure[i], "total=");
    }
    // The bell's pipe holds one write, so the second stops the machine until the host has answered.
    outb('.', BELL), outb('.', BELL);
    apply_writes();
  }
}
