//! The model of `format-2.ckpt`, which has all that format 2 has added. It must never change.
//!
//! The file is what a program with this model and no other wrote for `conduct(Simulation::new(..))`, on two cores, under
//! `config().until(ms(45)).checkpoint(..)`.

use ges::Shared;
use ges::prelude::*;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind")]
pub enum Notice {
    Price { cents: i32, chart: Shared<Vec<Shared<String>>>, share: Option<f32> },
}

#[entity]
pub struct Exchange {
    id: Uuid,
    #[entity(volatile)]
    desks: Semaphore,
    pub notices: Vec<Notice>,
}

#[entity]
impl Exchange {
    #[process]
    fn trade(&mut self, other: ExchangeProxy, notice: Notice) {
        self.desks.try_acquire().into_iter().for_each(Permit::keep);
        for _ in 0..5 {
            let quoted = self.wait(other.deferred().quote(notice.clone()).timeout(millis(25)));
            self.notices.extend(quoted);
        }
        self.proxy().after(millis(1)).restarted().reopen();
        crash(self.proxy());
    }

    #[sync_network_method]
    fn quote(&self, notice: Notice) -> Notice {
        notice
    }

    #[process]
    fn reopen(&mut self) {
        count("desks", self.desks.available() as u64);
    }
}

pub fn ms(millis: u64) -> Time {
    Time::ZERO + ges::millis(millis)
}

pub fn config() -> Config {
    Config::default().network(ConstantDelay::new(millis(10))).quiet(true)
}

/// Three exchanges trade with a fourth, from which the last is cut off. Returns the first.
pub fn conduct(mut sim: Simulation) -> ges::Result<(ExchangeProxy, Outcome)> {
    let first = sim.setup(|| {
        let chart = Shared::new(vec![Shared::new("up".to_owned())]);
        let notice = Notice::Price { cents: -5, chart, share: Some(0.5) };
        let all = spawn_many(4, |_, _| Exchange { id: Uuid::nil(), desks: Semaphore::new(2), notices: Vec::new() });
        partition([all.at(2)], [all.at(3)]);
        (0..3).for_each(|at| all.at(at).trade(all.at(3), notice.clone()));
        all.at(0)
    })?;
    sim.run_until(ms(30))?;
    assert_eq!(sim.inspect(first)?.notices.len(), 1);
    Ok((first, sim.run()?))
}
