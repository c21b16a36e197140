//! The random stream of the running entity, and further streams that a model keeps in fields.

use std::convert::Infallible;
use std::time::Duration;

use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use crate::engine::with_core;
use crate::{context, math};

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

/// A further random stream, to keep in a field and to use as [`rng`] is used.
///
/// Give each source of randomness in an entity its own, such as the arrivals and the service times. A parameter that changes
/// how often one of them is drawn from then leaves the others as they are, so a sweep compares like with like.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RandomStream(Xoshiro256PlusPlus);

impl RandomStream {
    /// A stream that is seeded by one draw from [`rng`], in set-up or in a method.
    #[must_use]
    #[track_caller]
    #[expect(clippy::new_without_default, reason = "a default is expected to have no effect on the run")]
    pub fn new() -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(rng().next_u64()))
    }

    /// As [`exponential`], but drawn from this stream.
    #[must_use]
    pub fn exponential(&mut self, mean: Duration) -> Duration {
        draw_exponential(self, mean)
    }
}

impl rand::TryRng for RandomStream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.0.try_next_u32()
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.0.try_next_u64()
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(bytes)
    }
}

/// An exponentially distributed duration with this mean, such as the time to the next arrival of a Poisson process.
///
/// It takes one draw from [`rng`], and is the same on every CPU.
#[must_use]
#[track_caller]
pub fn exponential(mean: Duration) -> Duration {
    draw_exponential(&mut rng(), mean)
}

fn draw_exponential(stream: &mut impl Rng, mean: Duration) -> Duration {
    let above_zero: f64 = 1.0 - stream.random::<f64>();
    Duration::try_from_secs_f64(mean.as_secs_f64() * math::ln(above_zero).abs()).unwrap_or(Duration::MAX)
}
