//! Kernels, in ordinary runs, in runs that are in lock step, and under `check`.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ges::prelude::*;
use ges::{Check, Completion, ErrorKind, Kernel};
use ges_runtime::{ConfigInternals, LockStep};

use crate::harness::{config, failure, run, time_limit};

fn triple(inputs: &[u64], outputs: &mut [u64]) {
    inputs.iter().zip(outputs).for_each(|(input, output)| *output = 3 * input);
}

fn distinct(inputs: &[u64]) -> usize {
    BTreeSet::from_iter(inputs).len()
}

/// The first batch that had the calls of all six runs.
static FULL: Mutex<Vec<u64>> = Mutex::new(Vec::new());
static HAS_MET: AtomicBool = AtomicBool::new(false);
static HAS_PANICKED: AtomicBool = AtomicBool::new(false);
static IN_FLIGHT: AtomicU32 = AtomicU32::new(0);
static HAS_OVERLAPPED: AtomicBool = AtomicBool::new(false);

static KERNELS: [Kernel<u64, u64>; 9] = [
    Kernel::new("plain", triple),
    Kernel::new("padded", |inputs, outputs| {
        assert!(inputs.len().is_multiple_of(4));
        if distinct(inputs) == 6 && !HAS_MET.swap(true, SeqCst) {
            *FULL.lock().unwrap() = inputs.to_vec();
        }
        triple(inputs, outputs);
    })
    .lanes(4),
    Kernel::new("choosy", |inputs, outputs| {
        HAS_PANICKED.fetch_or(inputs.len() == 6, SeqCst);
        assert!(!HAS_PANICKED.load(SeqCst) || !inputs.contains(&2), "not two");
        triple(inputs, outputs);
    }),
    Kernel::offloaded("offloaded", |inputs| -> Completion<u64> {
        HAS_OVERLAPPED.fetch_or(IN_FLIGHT.fetch_add(1, SeqCst) == 1 && inputs.len() == 3, SeqCst);
        let inputs = inputs.to_vec();
        Box::new(move |outputs| {
            IN_FLIGHT.fetch_sub(1, SeqCst);
            triple(&inputs, outputs);
        })
    }),
    Kernel::new("leaky", |inputs, outputs| outputs.fill(3 * inputs[0])),
    Kernel::new("two-faced", triple).single(|input| 3 * input + u64::from(*input == 7)),
    Kernel::new("narrow", |inputs, outputs| outputs.copy_from_slice(&[3 * inputs[0]])),
    Kernel::new("impure", |_, outputs| outputs.fill(now().as_nanos())),
    Kernel::offloaded("one buffer", |inputs| -> Completion<u64> {
        static BUFFER: Mutex<Vec<u64>> = Mutex::new(Vec::new());
        *BUFFER.lock().unwrap() = inputs.to_vec();
        Box::new(|outputs| triple(&BUFFER.lock().unwrap(), outputs))
    }),
];

#[entity]
struct Caller {
    sum: u64,
}

#[entity]
impl Caller {
    #[process]
    fn add_up(&mut self, kernel: usize) {
        for input in 1..=10 {
            self.delay(millis(10));
            self.sum += KERNELS[kernel].call(input);
        }
    }

    /// Calls until the test has seen what it waits for. So the test does not depend on when its runs begin.
    #[process]
    fn persist(&mut self, kernel: usize, number: u64) {
        while ![&HAS_MET, &HAS_PANICKED, &HAS_OVERLAPPED][kernel - 1].load(SeqCst) {
            self.delay(millis(1 + number));
            let before = now();
            assert_eq!(KERNELS[kernel].call(number), 3 * number);
            assert_eq!((now(), live(|own: &u64| *own)), (before, number));
        }
    }
}

fn add_up(kernel: usize) -> CallerProxy {
    let caller = spawn(Caller { sum: 0 });
    caller.add_up(kernel);
    caller
}

/// Six runs in lock step, each of which has its number as a live parameter and as its input.
fn six_runs(kernel: usize) -> Vec<ges::Result<()>> {
    let _limit = time_limit();
    let thread = LockStep::start().unwrap();
    let start = |number: u64| {
        let mut config = config().lock_step(&thread);
        config.schedule().add(Time::ZERO, Arc::new(number));
        std::thread::spawn(move || {
            let mut sim = Simulation::new(config)?;
            sim.setup(|| spawn(Caller { sum: 0 }).persist(kernel, number))?;
            sim.run().map(drop)
        })
    };
    Vec::from_iter((0..6).map(start)).into_iter().map(|driver| driver.join().unwrap()).collect()
}

#[test]
fn a_call_gives_its_output_and_takes_no_time() {
    for kernel in [0, 1] {
        let run = run(|| add_up(kernel));
        assert_eq!((run.outcome.entity(run.handles).sum, run.outcome.end_time()), (3 * 55, Time::ZERO + millis(100)));
    }
}

#[test]
fn a_kernel_finds_no_simulation() {
    assert!(failure(|| add_up(7)).to_string().contains("no simulation is running"));
}

#[test]
fn the_calls_of_all_runs_form_one_batch_that_is_padded_with_its_last() {
    assert_eq!(six_runs(1), vec![Ok(()); 6]);
    let batch = FULL.lock().unwrap();
    assert_eq!((distinct(&batch[..6]), &batch[6..]), (6, &[batch[5]; 2][..]));
}

#[test]
fn a_panic_in_a_batch_fails_only_the_run_whose_input_causes_it() {
    let mut results = six_runs(2);
    let error = results.remove(2).unwrap_err();
    assert!(error.kind() == ErrorKind::Panic && error.to_string().contains("not two"), "{error}");
    assert_eq!(results, vec![Ok(()); 5]);
}

#[test]
fn half_the_runs_go_on_while_the_batch_of_the_others_is_offloaded() {
    assert_eq!(six_runs(3), vec![Ok(()); 6]);
    assert_eq!(IN_FLIGHT.load(SeqCst), 0);
}

#[test]
fn check_names_a_kernel_whose_result_depends_on_its_batch() {
    let check = |kernel: usize| Check::new(config()).run(|sim| sim.setup(|| add_up(kernel)).map(drop));
    assert!(check(1).unwrap().runs.contains(&"with the kernel \"padded\" in batches".to_owned()));
    for (kernel, text) in [
        (4, "\"leaky\" depends on its batch: for the input 2, it gives 3 in a batch of 2, but 6 alone"),
        (5, "\"two-faced\" depends on its batch: for the input 7, it gives 21 in a batch of 1, but 22 alone"),
        (6, "\"narrow\" depends on its batch: it panics in a batch"),
        (8, "\"one buffer\" depends on its batch: for the input 1, it gives 6 in a batch of 1, but 3 alone"),
    ] {
        let error = check(kernel).unwrap_err();
        assert!(error.kind() == ErrorKind::Nondeterminism && error.to_string().contains(text), "{error}");
    }
}
