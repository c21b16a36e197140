//! Guarded stacks, cut from large mappings.
//!
//! A mapping per stack, split again by its guard page, runs into `vm.max_map_count` at about 32,000 stacks.
//! Linux 6.13 can mark a guard page inside a mapping without splitting it. Elsewhere `mprotect` does the job, and
//! the limit applies. Only the pages that a stack touches take memory.

use std::io;
use std::ptr;

use corosensei::stack::StackPointer;
use corosensei::stack::valgrind::ValgrindStackRegistration;

use super::overflow;
use crate::{Error, ErrorKind, Result};

/// The numbers of these two kinds of advice are from Linux's `asm-generic/mman-common.h`.
#[cfg(target_os = "linux")]
const MADV_GUARD_INSTALL: libc::c_int = 102;
#[cfg(target_os = "linux")]
const MADV_POPULATE_READ: libc::c_int = 22;
#[cfg(target_os = "linux")]
const MAP_FLAGS: libc::c_int = libc::MAP_NORESERVE | libc::MAP_STACK;
#[cfg(not(target_os = "linux"))]
const MAP_FLAGS: libc::c_int = 0;

const LARGEST_MAPPING: usize = 256 << 20;

struct Mapping {
    start: *mut libc::c_void,
    len: usize,
}

impl Mapping {
    fn new(len: usize) -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | MAP_FLAGS;
        // SAFETY: a new anonymous mapping at an address of the kernel's choice disturbs nothing.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // A huge page would make several whole stacks resident. A kernel without them refuses, which is fine.
        // SAFETY: the range is ours, and the advice does not change its contents.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start, len, libc::MADV_NOHUGEPAGE)
        };
        Ok(Self { start, len })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: whoever allocated a stack promised not to use it after this.
        unsafe { libc::munmap(self.start, self.len) };
    }
}

pub(crate) struct Stack {
    base: StackPointer,
    limit: StackPointer,
    _valgrind: ValgrindStackRegistration,
}

// SAFETY: the range starts with a guard page, has more than `MIN_STACK_SIZE` above it, and is this stack's alone.
// The limit is a multiple of the page size and the base a multiple of 64.
unsafe impl corosensei::stack::Stack for Stack {
    #[inline]
    fn base(&self) -> StackPointer {
        self.base
    }

    #[inline]
    fn limit(&self) -> StackPointer {
        self.limit
    }
}

/// Makes the stacks of one core.
pub(crate) struct Stacks {
    page: usize,
    /// The size of a stack with its guard page.
    stride: usize,
    mappings: Vec<Mapping>,
    /// How many bytes of the last mapping are taken.
    used: usize,
    made: usize,
    /// Where the offsets of the stacks begin. The first stacks of runs that share a thread must differ too.
    first_offset: usize,
    /// Whether guard pages are made with `MADV_GUARD_INSTALL`. The flag is cleared when that turns out not to work.
    cheap_guards: bool,
    signal_stack: Option<std::rc::Rc<overflow::SignalStack>>,
}

impl Stacks {
    pub fn new(size: usize) -> Self {
        static SETS_MADE: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
        // SAFETY: `sysconf` has no preconditions.
        let page = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).expect("a page size");
        let stride = size.max(4 * page).next_multiple_of(page) + page;
        Self {
            page,
            stride,
            mappings: Vec::new(),
            used: 0,
            made: 0,
            first_offset: SETS_MADE.fetch_add(1, std::sync::atomic::Ordering::Relaxed),
            cheap_guards: cfg!(target_os = "linux"),
            signal_stack: None,
        }
    }

    /// Leaks the mappings, so that all stacks stay valid until the process ends.
    pub fn leak(&mut self) {
        std::mem::take(&mut self.mappings).leak();
    }

    /// # Safety
    ///
    /// Nothing uses the stack after `self` is dropped, unless [`leak`](Self::leak) came before.
    pub unsafe fn allocate(&mut self) -> Result<Stack> {
        self.cut().map_err(|cause| {
            let cause = format_args!("no room for another stack after {} on this core: {cause}", self.made);
            Error::new(ErrorKind::Limit, cause).with_remedy(if self.cheap_guards {
                "keep fewer calls suspended at once, lower `Config::stack_size`, or raise `ulimit -v`"
            } else {
                "each suspended call takes two memory mappings on this system: raise the limit with \
                 `sysctl -w vm.max_map_count=N`, or use Linux 6.13 or later"
            })
        })
    }

    fn cut(&mut self) -> io::Result<Stack> {
        self.signal_stack.get_or_insert_with(|| overflow::watch(self.page));
        if self.mappings.last().is_none_or(|mapping| self.used == mapping.len) {
            let stacks = self.made.max(4).min((LARGEST_MAPPING / self.stride).max(1));
            self.mappings.push(Mapping::new(stacks * self.stride)?);
            self.used = 0;
        }
        let start = self.mappings.last().expect("just made").start.wrapping_byte_add(self.used);
        self.guard(start)?;
        // Stacks that all began at one offset in their page would share a few cache sets.
        let stagger = self.first_offset.wrapping_add(self.made) % 32 * 64;
        self.made += 1;
        self.used += self.stride;
        let limit = StackPointer::new(start.expose_provenance()).expect("a mapping is not at address 0");
        Ok(Stack {
            base: limit.saturating_add(self.stride - stagger),
            limit,
            _valgrind: ValgrindStackRegistration::new(start.cast(), self.stride),
        })
    }

    fn guard(&mut self, page: *mut libc::c_void) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.cheap_guards {
            // SAFETY: the page is in our mapping, and nothing uses it.
            let accepted = unsafe { libc::madvise(page, self.page, MADV_GUARD_INSTALL) } == 0;
            // An emulator may accept any advice and ignore it, so the first guard page is tested.
            if accepted && (self.made > 0 || self.faults(page)) {
                return Ok(());
            }
            self.cheap_guards = false;
        }
        // SAFETY: the page is in our mapping, and nothing uses it.
        match unsafe { libc::mprotect(page, self.page, libc::PROT_NONE) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Whether reading a page of ours would fault.
    #[cfg(target_os = "linux")]
    fn faults(&self, page: *mut libc::c_void) -> bool {
        // SAFETY: this advice changes no contents, and fails where a read would raise a signal.
        let failed = unsafe { libc::madvise(page, self.page, MADV_POPULATE_READ) } != 0;
        failed && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;

    /// Asks the kernel to read a byte for us, which fails where we would fault.
    fn readable(address: usize) -> bool {
        let (_reader, writer) = io::pipe().unwrap();
        // SAFETY: the kernel checks the address.
        unsafe { libc::write(writer.as_raw_fd(), ptr::with_exposed_provenance(address), 1) == 1 }
    }

    #[test]
    fn every_stack_has_a_guard_of_either_kind() {
        for cheap_guards in [true, false] {
            let mut stacks = Stacks::new(64 << 10);
            stacks.cheap_guards &= cheap_guards;
            // SAFETY: `stacks` outlives them.
            let all: Vec<_> = (0..40).map(|_| unsafe { stacks.allocate() }.unwrap()).collect();
            for stack in &all {
                assert!(!readable(stack.limit.get() + stacks.page - 1));
                assert!(readable(stack.limit.get() + stacks.page));
                assert!(readable(stack.base.get() - 1));
            }
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_cheap_guard_is_used_just_where_it_faults() {
        let (mut stacks, plain) = (Stacks::new(64 << 10), Mapping::new(64 << 10).unwrap());
        assert!(!stacks.faults(plain.start));
        // SAFETY: the page is in our mapping, and nothing uses it.
        unsafe { libc::madvise(plain.start, stacks.page, MADV_GUARD_INSTALL) };
        // SAFETY: the stack is dropped unused.
        unsafe { stacks.allocate() }.unwrap();
        assert_eq!(stacks.cheap_guards, !readable(plain.start.expose_provenance()));
    }

    /// Uses up the mappings of its process, so it starts itself again as a child.
    #[cfg(target_os = "linux")]
    #[test]
    fn running_out_of_mappings_gives_the_count_and_the_setting() {
        if std::env::var_os("GES_TEST_CHILD").is_none() {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap());
            let output = child.arg("running_out_of_mappings").env("GES_TEST_CHILD", "1").output().unwrap();
            let report = String::from_utf8_lossy(&output.stdout);
            return assert!(output.status.success() && report.contains("1 passed"), "{report}");
        }
        let limit: usize = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap().trim().parse().unwrap();
        // Where the limit is too high to reach, an impossible size makes `mmap` fail in its place.
        let mut stacks = Stacks::new(if limit < 5_000_000 { 16 << 10 } else { usize::MAX / 16 });
        stacks.cheap_guards = false;
        // SAFETY: the stacks are dropped unused.
        let error = (0..limit).find_map(|_| unsafe { stacks.allocate() }.err()).unwrap();
        let made = stacks.made;
        drop(stacks);
        assert!(limit >= 5_000_000 || (limit / 2 - 500..limit / 2).contains(&made), "{made}");
        let message = error.to_string();
        assert!(
            message.contains(&format!("after {made} ")) && message.contains("sysctl -w vm.max_map_count"),
            "{message}"
        );
    }
}
