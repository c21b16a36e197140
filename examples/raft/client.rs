//! A client that submits one command after another.

use std::time::Duration;

use ges::prelude::*;

use crate::node::NodeProxy;

const TIMEOUT: Duration = millis(200);

#[entity]
pub struct Client {
    nodes: Vec<NodeProxy>,
    pub done: u64,
}

#[entity]
impl Client {
    pub fn new(nodes: Vec<NodeProxy>) -> Self {
        Self { nodes, done: 0 }
    }

    /// Each attempt is a command of its own, so that every entry can be told from all others.
    #[process]
    pub fn work(&mut self, pause: Duration) {
        let mut command: u64 = 0;
        let mut guess: usize = 0;
        #[safe_point]
        loop {
            command += 1;
            let start: Time = now();
            if self.wait(self.nodes[guess].deferred().submit(command).timeout(TIMEOUT)) == Ok(true) {
                self.done += 1;
                sample("latency_s", now().saturating_since(start).as_secs_f64());
                self.delay(pause.mul_f64(rng().random_range(0.0..2.0)));
            } else {
                guess = (guess + 1) % self.nodes.len();
                self.delay(millis(10));
            }
        }
    }
}
