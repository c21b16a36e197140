//! Inputs that kernels have had in a run, with which `check` compares their forms.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, PoisonError};

use super::definition::Kernel;
use crate::{Error, ErrorKind, Result};

/// The most inputs that are kept for one kernel. They are evenly spread over its calls.
const MOST_SAMPLES: usize = 128;
/// The most characters of a value in an error.
const MOST_SHOWN: usize = 200;
const REMEDY: &str =
    "compute each output from its own input alone, with the same operations in the same order in every form";

#[derive(Default)]
pub(crate) struct KernelSamples(Mutex<Vec<Box<dyn AnySamples>>>);

struct Samples<I: 'static, O: 'static> {
    kernel: &'static Kernel<I, O>,
    inputs: Vec<I>,
    calls: u64,
    /// One in so many calls is kept.
    stride: u64,
}

trait AnySamples: Any + Send {
    fn name(&self) -> &'static str;
    /// Describes an input for which a batch and a single call differ.
    fn difference(&self) -> Option<String>;
}

/// The texts of two outputs are compared, since those tell `0.0` from `-0.0`, and take a NaN for equal to itself.
fn text(value: &impl Debug) -> String {
    format!("{value:?}")
}

fn shortened(text: &str) -> String {
    text.char_indices().nth(MOST_SHOWN).map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

impl<I: Clone + Debug + Send, O: Default + Debug> AnySamples for Samples<I, O> {
    fn name(&self) -> &'static str {
        self.kernel.name()
    }

    fn difference(&self) -> Option<String> {
        let forwards: Vec<(&I, String)> =
            self.inputs.iter().map(|input| (input, text(&self.kernel.alone(input.clone())))).collect();
        let backwards: Vec<(&I, String)> = forwards.iter().rev().cloned().collect();
        let sizes: [usize; 5] = [1, 2, 3, self.kernel.lane_count() + 1, MOST_SAMPLES];
        let batches = sizes.into_iter().flat_map(|size| forwards.chunks(size).chain(backwards.chunks(size)));
        let submit =
            |batch: &[(&I, String)]| self.kernel.submit(batch.iter().map(|&(input, _)| input.clone()).collect());
        let mut submitted = batches.map(|batch| (batch, submit(batch))).peekable();
        // Each batch is finished only after the next has begun, as with the two groups of a sweep.
        let mut overlapped = std::iter::from_fn(|| submitted.next().inspect(|_| _ = submitted.peek()));
        overlapped.find_map(|(batch, finish)| {
            let outputs: Vec<O> = finish();
            let ((input, alone), batched) =
                batch.iter().zip(outputs.iter().map(text)).find(|((_, alone), batched)| alone != batched)?;
            let [input, alone, batched] = [&text(input), alone, &batched].map(|text| shortened(text));
            Some(format!("for the input {input}, it gives {batched} in a batch of {}, but {alone} alone", batch.len()))
        })
    }
}

impl KernelSamples {
    #[cold]
    pub fn note<I: Clone + Debug + Send, O: Default + Debug>(&self, kernel: &'static Kernel<I, O>, input: &I) {
        // The model's `Clone` runs before the lock is taken.
        let input: I = input.clone();
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut typed =
            all.iter_mut().filter_map(|samples| (&mut **samples as &mut dyn Any).downcast_mut::<Samples<I, O>>());
        let Some(samples) = typed.find(|samples| std::ptr::eq(samples.kernel, kernel)) else {
            return all.push(Box::new(Samples { kernel, inputs: vec![input], calls: 1, stride: 1 }));
        };
        if samples.calls.is_multiple_of(samples.stride) {
            samples.inputs.push(input);
        }
        samples.calls += 1;
        if samples.inputs.len() == MOST_SAMPLES {
            samples.inputs = samples.inputs.drain(..).step_by(2).collect();
            samples.stride *= 2;
        }
    }

    /// Compares the forms of each kernel, and returns the names of all.
    pub fn compare(&self) -> Result<Vec<&'static str>> {
        let compare = |samples: &dyn AnySamples| {
            let found = panic::catch_unwind(AssertUnwindSafe(|| samples.difference()));
            let found: Option<String> =
                found.unwrap_or_else(|_| Some("it panics in a batch, but not alone".to_owned()));
            let Some(difference) = found else { return Ok(samples.name()) };
            let cause =
                format_args!("the result of the kernel {:?} depends on its batch: {difference}", samples.name());
            Err(Error::new(ErrorKind::Nondeterminism, cause).with_remedy(REMEDY))
        };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().map(|samples| compare(&**samples)).collect()
    }
}
