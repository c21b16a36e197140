//! The model of `format-1-drawn.ckpt`, whose values today's GES computes, hashes or stores in another way than the
//! release of format 1 did. It must never change.
//!
//! The file is what a program with this model and no other wrote for `conduct(Simulation::new(..))`, under
//! `config().until(ms(505)).checkpoint(..)`, with glibc's maths on a CPU with FMA.

use std::collections::HashMap;

use ges::prelude::*;
use rand_distr::LogNormal;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Label {
    Number(u64),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    pub weights: HashMap<u32, f64>,
}

#[entity]
#[derive(Default)]
pub struct Assayer {
    pub ledger: Ledger,
    pub scales: Semaphore,
    /// It stays empty, since format 1 could not read a label back.
    labels: Vec<Label>,
    pub answer: u64,
}

fn draw() -> f64 {
    rng().sample(LogNormal::new(0.0, 1.0).unwrap())
}

#[entity]
impl Assayer {
    #[process]
    fn weigh(&mut self, samples: u32) {
        let _scale = self.wait(self.scales.acquire());
        for at in 0..samples {
            self.ledger.weights.insert(at, draw());
            self.delay(millis(1));
        }
    }

    #[process]
    fn ask(&mut self, other: AssayerProxy) {
        let (resumer, reply) = suspension();
        other.after(millis(490)).tell(resumer);
        self.answer = self.wait(reply);
    }

    #[async_network_method]
    fn tell(&mut self, resumer: Resumer<u64>) {
        resumer.resume(300);
        self.delay(secs(1));
    }
}

pub fn ms(millis: u64) -> Time {
    Time::ZERO + ges::millis(millis)
}

pub fn config() -> Config {
    Config::default().network(ConstantDelay::new(millis(10))).quiet(true)
}

/// Returns the assayer that weighs and asks, and how many weights it had at 100 ms.
pub fn conduct(mut sim: Simulation) -> ges::Result<(AssayerProxy, usize, Outcome)> {
    let assayer = sim.setup(|| {
        let ledger = Ledger { weights: (0..200).map(|at| (at, draw())).collect() };
        let idle = spawn(Assayer { ledger, ..Assayer::default() });
        let assayer = spawn(Assayer { scales: Semaphore::new(3), ..Assayer::default() });
        assayer.weigh(1000);
        assayer.ask(idle);
        assayer
    })?;
    sim.run_until(ms(100))?;
    let weighed = sim.inspect(assayer)?.ledger.weights.len();
    Ok((assayer, weighed, sim.run()?))
}
