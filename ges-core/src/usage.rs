//! What the operating system tells of this thread, this process and the CPUs. A figure is `None` if it does not.

#![allow(unsafe_code)]

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The use of the processor by a thread or a process.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    /// The CPU time in user mode.
    pub user: Duration,
    /// The CPU time in the kernel.
    pub system: Duration,
    /// The number of voluntary context switches.
    pub sleeps: u64,
    /// The number of involuntary context switches.
    pub preemptions: u64,
}

/// The resource usage of a process, and the load of its machine.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ProcessUsage {
    /// The processor usage of all its threads together.
    pub cpu: Option<Usage>,
    /// The resident memory, in bytes.
    pub memory: Option<u64>,
    /// The peak of the resident memory, in bytes.
    pub peak_memory: Option<u64>,
    /// The number of its threads.
    pub threads: Option<u64>,
    /// The number of CPUs that it may use.
    pub cpus: Option<u64>,
    /// The machine's load over the last minute.
    pub load: Option<f64>,
}

#[cfg(target_os = "linux")]
fn read_usage(who: libc::c_int) -> Option<Usage> {
    // SAFETY: all zeroes is a valid `rusage`.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: `getrusage` writes only to `usage`.
    let status: libc::c_int = unsafe { libc::getrusage(who, &raw mut usage) };
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, 1000 * time.tv_usec as u32);
    (status == 0).then(|| Usage {
        user: duration(usage.ru_utime),
        system: duration(usage.ru_stime),
        sleeps: usage.ru_nvcsw as u64,
        preemptions: usage.ru_nivcsw as u64,
    })
}

/// The processor usage of the calling thread.
#[must_use]
pub fn of_thread() -> Option<Usage> {
    cfg_select! {
        target_os = "linux" => read_usage(libc::RUSAGE_THREAD),
        _ => None,
    }
}

/// The time for which the calling thread has had a CPU. Unlike [`of_thread`], this is exact to the microsecond.
#[must_use]
pub fn thread_time() -> Option<Duration> {
    cfg_select! {
        target_os = "linux" => {
            // SAFETY: all zeroes is a valid `timespec`.
            let mut time: libc::timespec = unsafe { std::mem::zeroed() };
            // SAFETY: `clock_gettime` writes only to `time`.
            let status: libc::c_int = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
            (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
        }
        _ => None,
    }
}

/// The number of the machine's CPUs, less the threads of all programs that run or want to run just now, apart from the
/// calling one. It is negative if threads wait for a CPU.
#[must_use]
pub fn idle_cpus() -> Option<i64> {
    cfg_select! {
        target_os = "linux" => {
            let load: String = std::fs::read_to_string("/proc/loadavg").ok()?;
            let runnable: i64 = load.split(' ').nth(3)?.split_once('/')?.0.parse().ok()?;
            // SAFETY: `sysconf` has no preconditions.
            let online: libc::c_long = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) };
            (online > 0).then(|| i64::from(i32::try_from(online).unwrap_or(i32::MAX)) - (runnable - 1).max(0))
        }
        _ => None,
    }
}

/// Moves the calling thread to another of the CPUs that it may use, if there is one. It may use them all again afterwards.
pub fn change_cpu() {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeroes is a valid `cpu_set_t`, each call is given the size of the set that it reads or writes, and the
    // number of the CPU is checked against that size.
    unsafe {
        let size: usize = size_of::<libc::cpu_set_t>();
        let mut allowed: libc::cpu_set_t = std::mem::zeroed();
        let current: Option<usize> = usize::try_from(libc::sched_getcpu()).ok().filter(|&cpu| cpu < 8 * size);
        let Some(current) = current.filter(|_| libc::sched_getaffinity(0, size, &raw mut allowed) == 0) else { return };
        let mut others: libc::cpu_set_t = allowed;
        libc::CPU_CLR(current, &mut others);
        if libc::sched_setaffinity(0, size, &raw const others) == 0 {
            libc::sched_setaffinity(0, size, &raw const allowed);
        }
    }
}

/// Whether the machine is known to have an idle CPU just now.
#[must_use]
pub fn has_idle_cpu() -> bool {
    idle_cpus().is_some_and(|idle| idle > 0)
}

/// The number of CPUs that this process may use, or 1 if the system does not tell.
#[must_use]
pub fn usable_cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The resource usage of this process.
#[must_use]
pub fn of_process() -> ProcessUsage {
    let cpus = std::thread::available_parallelism().ok().map(|cpus| cpus.get() as u64);
    cfg_select! {
        target_os = "linux" => {
            let status = std::fs::read_to_string("/proc/self/status");
            let load = std::fs::read_to_string("/proc/loadavg");
            let field = |name: &str| status.as_ref().ok()?.split_once(name)?.1.split_whitespace().next()?.parse().ok();
            ProcessUsage {
                cpu: read_usage(libc::RUSAGE_SELF),
                memory: field("\nVmRSS:").map(|kib: u64| kib << 10),
                peak_memory: field("\nVmHWM:").map(|kib| kib << 10),
                threads: field("\nThreads:"),
                cpus,
                load: load.ok().and_then(|load| load.split(' ').next()?.parse().ok()),
            }
        }
        _ => ProcessUsage { cpus, ..ProcessUsage::default() },
    }
}
