// /dev/work lets a thread use CPU time without executing instructions. The CPU halts while the
// scheduler sees a running task, so an emulator whose clock counts instructions skips that time.
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/sched.h>
#include <linux/uaccess.h>

#include "work.h"

struct packet {
  struct hrtimer timer;
  struct task_struct *receiver;
  ktime_t due;
};

static enum hrtimer_restart deliver(struct hrtimer *timer) {
  wake_up_process(xchg(&container_of(timer, struct packet, timer)->receiver, NULL));
  return HRTIMER_NORESTART;
}

static void send(void *argument) {
  struct packet *packet = argument;
  hrtimer_start(&packet->timer, packet->due, HRTIMER_MODE_ABS_PINNED_HARD);
}

// Sleeps until an interrupt on another CPU, as a server does for a packet. A thread that woke by
// its own timer would stay on its CPU far more often than a real one.
static void receive(int cpu, ktime_t due) {
  struct packet packet = {.receiver = current, .due = due};
  hrtimer_init(&packet.timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
  packet.timer.function = deliver;
  smp_call_function_single(cpu, send, &packet, 1);
  for (;; schedule()) {
    set_current_state(TASK_IDLE);
    if (!READ_ONCE(packet.receiver)) break;
  }
  __set_current_state(TASK_RUNNING);
  hrtimer_cancel(&packet.timer);
}

static enum hrtimer_restart end_halt(struct hrtimer *timer) { return HRTIMER_NORESTART; }

// Holds a CPU for `left` nanoseconds in all, and gives way whenever the scheduler asks.
static void compute(s64 left, ktime_t until) {
  struct hrtimer timer;
  hrtimer_init(&timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_PINNED_HARD);
  timer.function = end_halt;
  while (left > 0 && ktime_get() < until) {
    ktime_t end;
    preempt_disable();
    end = ktime_get() + left;
    hrtimer_start(&timer, min(end, until), HRTIMER_MODE_ABS_PINNED_HARD);
    local_irq_disable();
    while (!need_resched() && hrtimer_is_queued(&timer)) asm volatile("sti; hlt; cli" ::: "memory");
    local_irq_enable();
    left = end - ktime_get();
    hrtimer_cancel(&timer);
    preempt_enable();
    if (need_resched()) schedule();
  }
}

static long serve(struct file *file, unsigned int command, unsigned long argument) {
  struct work work;
  if (copy_from_user(&work, (void __user *)argument, sizeof work)) return -EFAULT;
  // The low digits of an arrival are as good as random, and the same in every arm.
  if (work.arrives > ktime_get()) receive(work.arrives % num_online_cpus(), work.arrives);
  compute(work.costs, work.until);
  return 0;
}

static const struct file_operations operations = {.unlocked_ioctl = serve};
static struct miscdevice device = {.minor = MISC_DYNAMIC_MINOR, .name = "work", .fops = &operations};
module_misc_device(device);
// The kernel offers its high-resolution timers only to modules that carry this tag.
MODULE_LICENSE("GPL");
