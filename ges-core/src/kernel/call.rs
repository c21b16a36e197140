//! The call of a kernel.

use std::fmt::Debug;

use super::definition::Kernel;
use super::{batches, run_group};
use crate::engine::try_with_core;

impl<I: Clone + Debug + Send + 'static, O: Default + Debug + 'static> Kernel<I, O> {
    /// Computes the output for one input, which takes no simulated time.
    ///
    /// Under `sweep --lock-step`, other runs use this thread until the batch is computed. So the call counts as a suspension. Under a
    /// lock, or in the initialiser of a `OnceLock` or a `LazyLock`, it blocks the next run that comes there for ever. In the initialiser
    /// of a `thread_local!` or inside a scoped thread-local, it breaks what the unsafe code of those relies on.
    #[inline]
    pub fn call(&'static self, input: I) -> O {
        // Code that cannot reach its core is muted, or is inside the engine, whose thread-locals are then in use.
        let Some(transcript) = try_with_core(|core| core.transcript()) else { return self.alone(input) };
        if let Some(samples) = transcript.as_ref().and_then(|transcript| transcript.kernel_samples()) {
            samples.note(self, &input);
        }
        if !run_group::can_give_way() {
            return self.alone(input);
        }
        let ticket = batches::join(self, input);
        run_group::give_way();
        // After a batch has panicked, each run computes its own call, and only the one at fault fails.
        batches::output(ticket).unwrap_or_else(|input| self.alone(input))
    }
}
