//! The random stream of the running entity.

use std::convert::Infallible;

use crate::context;
use crate::engine::with_core;

/// The running entity's own random stream, for use with `rand` and `rand_distr`. Set-up has a stream too.
///
/// The stream follows from the seed and the entity's id, so no other entity's draws affect it.
#[inline]
#[must_use]
pub fn rng() -> EntityRng {
    EntityRng(())
}

/// What [`rng`] returns. It holds no state, and may be kept across a suspension.
#[derive(Clone, Copy, Debug)]
pub struct EntityRng(());

impl rand::TryRng for EntityRng {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|bits| (bits >> 32) as u32)
    }

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(with_core(|core| core.random()).unwrap_or_else(context::noise))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.try_next_u64()?.to_le_bytes()[..chunk.len()]);
        }
        Ok(())
    }
}
