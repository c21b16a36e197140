//! Guarded stacks where there is no `mmap`: one allocation each, as `corosensei` makes them.

use crate::{Error, ErrorKind, Result};

pub(crate) type Stack = corosensei::stack::DefaultStack;

/// Makes the stacks of one core.
pub(crate) struct Stacks {
    size: usize,
}

impl Stacks {
    pub fn new(size: usize) -> Self {
        Self { size }
    }

    /// Does nothing, since each stack owns its memory and an occupied fiber keeps its stack.
    pub fn leak(&mut self) {}

    /// # Safety
    ///
    /// There is no condition. The function is `unsafe` to match the version for Unix.
    pub unsafe fn allocate(&mut self) -> Result<Stack> {
        Stack::new(self.size).map_err(|cause| {
            Error::new(ErrorKind::Limit, format_args!("no room for another stack: {cause}"))
                .with_remedy("keep fewer calls suspended at once, or lower `Config::stack_size`")
        })
    }
}

#[cfg(test)]
mod tests {
    use corosensei::stack::Stack as _;
    use corosensei::{Coroutine, CoroutineResult};

    use super::*;

    #[test]
    fn a_stack_has_its_size_and_keeps_a_suspended_frame() {
        let mut stacks = Stacks::new(256 << 10);
        // SAFETY: there is no condition.
        let stack = unsafe { stacks.allocate() }.unwrap();
        let range = stack.limit().get()..stack.base().get();
        let mut coroutine = Coroutine::with_stack(stack, |link, ()| {
            let ones = std::hint::black_box([1_u8; 64 << 10]);
            link.suspend(ones.as_ptr().addr());
            ones.iter().map(|&one| usize::from(one)).sum::<usize>()
        });
        assert!(range.len() > 256 << 10 && range.contains(&coroutine.resume(()).as_yield().unwrap()));
        stacks.leak();
        assert_eq!(coroutine.resume(()), CoroutineResult::Return(64 << 10));
    }

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn a_stack_that_cannot_be_had_is_an_error() {
        // SAFETY: there is no condition.
        let error = unsafe { Stacks::new(usize::MAX / 16).allocate() }.err().unwrap();
        assert!(error.kind() == ErrorKind::Limit && error.to_string().contains("stack_size"), "{error}");
    }
}
