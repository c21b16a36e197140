//! The forms of a kernel.

use std::fmt;

use crate::context;

const MOST_LANES: usize = 65_536;

/// Waits for a batch that another device computes, and writes its outputs. See [`Kernel::offloaded`].
pub type Completion<O> = Box<dyn FnOnce(&mut [O])>;

/// A pure function with a batched form. Under `sweep --lock-step`, the calls of many runs are computed as one batch.
///
/// ```
/// use ges_core::Kernel;
///
/// static SQUARE: Kernel<f64, f64> = Kernel::new("square", |inputs, outputs| {
///     for (input, output) in inputs.iter().zip(outputs) {
///         *output = input * input;
///     }
/// });
///
/// assert_eq!(SQUARE.call(3.0), 9.0);
/// ```
///
/// Each output must follow from its own input alone, and be the same in all forms to the last bit. `check` tests that. A kernel
/// cannot use `now`, `rng` or a proxy.
pub struct Kernel<I, O> {
    name: &'static str,
    batched: Batched<I, O>,
    single: Option<fn(&I) -> O>,
    lanes: usize,
}

enum Batched<I, O> {
    Direct(fn(&[I], &mut [O])),
    Offloaded(fn(&[I]) -> Completion<O>),
}

impl<I, O> Kernel<I, O> {
    /// A kernel whose batched form writes the output of each input at the same position.
    #[must_use]
    pub const fn new(name: &'static str, batched: fn(&[I], &mut [O])) -> Self {
        Self { name, batched: Batched::Direct(batched), single: None, lanes: 1 }
    }

    /// A kernel whose batches another device computes, such as a GPU. `start` sends one off, and does not wait for it.
    ///
    /// The runs of a sweep then form two groups. One runs while the batch of the other is under way. So `start` is called again before
    /// the earlier batch is completed, and each batch needs buffers of its own.
    #[must_use]
    pub const fn offloaded(name: &'static str, start: fn(&[I]) -> Completion<O>) -> Self {
        Self { name, batched: Batched::Offloaded(start), single: None, lanes: 1 }
    }

    /// Pads every batch to a multiple of so many inputs, with copies of its last.
    ///
    /// # Panics
    ///
    /// Unless `lanes` is from 1 to 65,536.
    #[must_use]
    pub const fn lanes(mut self, lanes: usize) -> Self {
        assert!(1 <= lanes && lanes <= MOST_LANES, "a kernel has from 1 to 65,536 lanes");
        self.lanes = lanes;
        self
    }

    /// A form for one input, which an ordinary run uses in place of a padded batch of one.
    #[must_use]
    pub const fn single(mut self, single: fn(&I) -> O) -> Self {
        self.single = Some(single);
        self
    }

    pub(super) fn name(&self) -> &'static str {
        self.name
    }

    pub(super) fn lane_count(&self) -> usize {
        self.lanes
    }

    pub(super) fn is_offloaded(&self) -> bool {
        matches!(self.batched, Batched::Offloaded(_))
    }
}

impl<I: Clone, O: Default> Kernel<I, O> {
    /// Pads a batch that is not empty, and sends it off if the kernel is offloaded.
    pub(super) fn begin(&self, inputs: &mut Vec<I>) -> Option<Completion<O>> {
        let last: I = inputs.last().expect("a batch has a call").clone();
        inputs.resize(inputs.len().next_multiple_of(self.lanes), last);
        match self.batched {
            Batched::Direct(_) => None,
            Batched::Offloaded(start) => Some(start(inputs)),
        }
    }

    /// Replaces the `outputs` by those of a batch that has begun.
    pub(super) fn finish(&self, inputs: &[I], completion: Option<Completion<O>>, outputs: &mut Vec<O>) {
        outputs.clear();
        outputs.resize_with(inputs.len(), O::default);
        match self.batched {
            Batched::Direct(batched) => batched(inputs, outputs),
            Batched::Offloaded(_) => completion.expect("the batch has begun")(outputs),
        }
    }

    /// Begins a batch that is not empty. The result finishes it, and returns its outputs and those of its padding.
    pub(super) fn submit(&self, mut inputs: Vec<I>) -> impl FnOnce() -> Vec<O> {
        let completion: Option<Completion<O>> = self.begin(&mut inputs);
        move || {
            let mut outputs: Vec<O> = Vec::new();
            self.finish(&inputs, completion, &mut outputs);
            outputs
        }
    }

    /// The output of one call. The kernel finds no simulation meanwhile, as in a batch of many runs.
    #[inline]
    pub(super) fn alone(&self, input: I) -> O {
        context::outside(|| match (self.single, &self.batched) {
            (Some(single), _) => single(&input),
            (None, Batched::Direct(batched)) if self.lanes == 1 => {
                let mut output: O = O::default();
                batched(&[input], std::slice::from_mut(&mut output));
                output
            }
            (None, _) => self.submit(vec![input])().swap_remove(0),
        })
    }
}

impl<I, O> fmt::Debug for Kernel<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").field("name", &self.name).field("lanes", &self.lanes).finish_non_exhaustive()
    }
}
