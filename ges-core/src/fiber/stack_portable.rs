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

    /// Each stack owns its memory, and an occupied fiber keeps its stack.
    pub fn leak(&mut self) {}

    /// # Safety
    ///
    /// None here. The function is `unsafe` to match its twin.
    pub unsafe fn allocate(&mut self) -> Result<Stack> {
        Stack::new(self.size).map_err(|cause| {
            Error::new(ErrorKind::Limit, format_args!("no room for another stack: {cause}"))
                .with_remedy("keep fewer calls suspended at once, or lower `Config::stack_size`")
        })
    }
}
