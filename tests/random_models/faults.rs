//! Random schedules of faults and ordered delivery, for any model whose set-up makes at least two entities.

use ges::prelude::*;

use crate::seeds::{dice, pick};

/// Gives a third of the seeds a schedule, and a third ordered delivery. The faults fall into the first 20 ms.
pub fn add(config: Config, seed: u64, may_crash: bool) -> Config {
    let dice = &mut dice(!seed);
    let kinds = [
        "partition #1 and others",
        "partition from others to #2",
        "loss 30% of #1",
        "delay 50% by 3ms",
        "delay by 1ms of #2",
        "duplication 50% within 2ms of #1",
        "pause #1",
        "pause #2",
        "skew #1 rate 250%",
        "skew #2 rate 30%",
        "crash #2",
    ];
    let count = if dice.random_ratio(1, 3) { dice.random_range(1..8) } else { 0 };
    let fault = |_| {
        let kind = pick(dice, &kinds[..kinds.len() - usize::from(!may_crash)]);
        // A fault at time 0 could lose the call by which set-up gives an entity its peers.
        let at = (500 * dice.random_range(0..40)).max(1);
        format!("{kind} at {at}us for {}ms", dice.random_range(1..10)).parse().unwrap()
    };
    let faults = Vec::from_iter((0..count).map(fault));
    config.faults(faults).ordered(dice.random_ratio(1, 3))
}
