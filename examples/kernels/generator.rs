//! A random number generator, each of whose steps needs the one before.

/// The multipliers of four linear congruential generators, which are a kernel each.
pub const MULTIPLIERS: [u32; 4] = [1_664_525, 22_695_477, 1_103_515_245, 134_775_813];
pub const INCREMENT: u32 = 1_013_904_223;
/// Each step also folds the high bits into the low ones. Without that, one multiplication could stand for all steps.
pub const SHIFT: u32 = 15;

/// The input of a kernel.
#[derive(Clone, Copy, Debug)]
pub struct Steps {
    pub state: u32,
    pub count: u32,
}

/// The state of one of the generators after the steps.
pub fn advance<const KIND: usize>(steps: &Steps) -> u32 {
    (0..steps.count).fold(steps.state, |state, _| {
        let next: u32 = state.wrapping_mul(MULTIPLIERS[KIND]).wrapping_add(INCREMENT);
        next ^ (next >> SHIFT)
    })
}
