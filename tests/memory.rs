//! Calls allocate nothing, and what has ended leaves no memory behind. It counts at the global allocator.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use ges::prelude::*;

struct Counting;

static ALLOCATIONS: AtomicIsize = AtomicIsize::new(0);
static BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    /// Whether this thread is a driver, or a core that makes calls. The test harness allocates at times of its own.
    static SIMULATES: Cell<bool> = const { Cell::new(false) };
}

// SAFETY: it passes everything on to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(SIMULATES.get().into(), Relaxed);
        BYTES.fetch_add(layout.size() as isize, Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BYTES.fetch_sub(layout.size() as isize, Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The allocations, and the growth in bytes, from the 10th to the 110th second. All models do 10,000 rounds a second.
fn growth(config: Config, setup: impl FnOnce()) -> (isize, isize) {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock();
    let mut sim = Simulation::new(config.network(ConstantDelay::new(micros(10)))).unwrap();
    sim.setup(setup).unwrap();
    SIMULATES.set(true);
    let [before, after] = [10, 110].map(|time| {
        sim.run_until(Time::ZERO + secs(time)).unwrap();
        (ALLOCATIONS.load(Relaxed), BYTES.load(Relaxed))
    });
    SIMULATES.set(false);
    (after.0 - before.0, after.1 - before.1)
}

const ROUND: std::time::Duration = micros(100);
/// Half a byte for each of the million rounds.
const LITTLE: isize = 500_000;

#[entity]
struct Node([u64; 20]);

#[entity]
impl Node {
    #[sync_network_method]
    fn small(&mut self, value: u64) -> u64 {
        self.delay(micros(5));
        value
    }

    #[async_network_method]
    fn large(&mut self, values: [u64; 20]) {
        self.0 = values;
    }

    #[process]
    fn call(&mut self, other: NodeProxy) {
        loop {
            SIMULATES.set(true);
            other.after(micros(2)).large(self.0);
            self.0[0] = other.small(1);
            self.delay(micros(75));
        }
    }

    #[process]
    fn cancel(&mut self) {
        self.proxy().timer(secs(1_000_000)).large(self.0).cancel();
    }

    #[process]
    fn time_out(&mut self, other: NodeProxy) {
        self.wait(other.deferred().small(1).timeout(secs(1_000_000))).unwrap();
    }

    #[process]
    fn breed(&mut self) {
        let child = spawn_child(self.proxy(), Node(self.0));
        join_group("children", child);
        child.leave();
    }

    #[process]
    fn leave(&mut self) {
        sample("life", 1.0);
        retire();
    }
}

fn node() -> NodeProxy {
    spawn(Node([0; 20]))
}

#[test]
fn calls_and_suspensions_allocate_nothing() {
    // The driver's own messages, at the pause, take a few.
    let (allocations, _) = growth(Config::default(), || node().call(node()));
    assert!(allocations < 100, "{allocations}");
}

#[test]
fn a_million_cancelled_timers_or_unused_timeouts_leave_no_memory() {
    let (_, timers) = growth(Config::default(), || node().every(ROUND).cancel());
    let (_, timeouts) = growth(Config::default(), || node().every(ROUND).time_out(node()));
    assert!(timers < LITTLE && timeouts < LITTLE, "{timers} and {timeouts} bytes");
}

#[test]
fn a_million_retired_entities_leave_no_memory() {
    let (_, bytes) = growth(Config::default(), || node().every(ROUND).breed());
    assert!(bytes < LITTLE, "{bytes} bytes");
}

#[test]
fn the_journal_of_a_loop_stays_bounded() {
    let (_, bytes) = growth(Config::default().cores(2).placement(Placement::Manual), || {
        let nodes = [node(), node()];
        colocate(nodes[0], nodes[1]);
        nodes[0].call(nodes[1]);
    });
    assert!(bytes < LITTLE, "{bytes} bytes");
}

#[test]
fn a_million_tentative_rounds_leave_no_memory() {
    for protocol in [Protocol::TimeWarp, Protocol::Btb] {
        let (_, bytes) = growth(Config::default().cores(2).protocol(protocol).journal_budget(100_000), || {
            let pairs = [[node(), node()], [node(), node()]];
            for [caller, callee] in pairs {
                colocate(caller, callee);
                caller.every(2 * ROUND).time_out(callee);
            }
            pairs[0][1].every(100 * ROUND).time_out(pairs[1][1]);
        });
        assert!(bytes < LITTLE, "{protocol}: {bytes} bytes");
    }
}
