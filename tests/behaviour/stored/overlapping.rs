//! The model of `format-2-segments.ckpt`, which was written at 3 s. It must stay as it is.
//!
//! The journals in that file have several segments, with held semaphores and queues, expected replies, and the
//! variables of a loop.

use ges::prelude::*;

#[entity]
struct Mill {
    stones: Semaphore,
    sacks: Queue<u64>,
    flour: u64,
}

#[entity]
impl Mill {
    #[process]
    fn fetch(&mut self, farm: FarmProxy) {
        let mut trips = 0_u32;
        #[safe_point]
        loop {
            trips += 1;
            let sack = self.wait(farm.deferred().harvest(trips));
            self.sacks.push(sack);
        }
    }

    #[process]
    fn grind(&mut self) {
        loop {
            let sack = self.wait(self.sacks.pop());
            let _stone = self.wait(self.stones.acquire());
            self.delay(millis(rng().random_range(5..25)));
            self.flour = self.flour.rotate_left(7) ^ sack;
        }
    }

    #[process]
    fn wait_for_winter(&mut self, farm: FarmProxy) {
        self.flour += self.wait(farm.deferred().rest());
    }
}

#[entity]
struct Farm;

#[entity]
impl Farm {
    #[sync_network_method]
    fn harvest(&mut self, trip: u32) -> u64 {
        self.delay(millis(rng().random_range(10..30)));
        trip.into()
    }

    #[sync_network_method]
    fn rest(&mut self) -> u64 {
        self.delay(secs(4));
        1
    }
}

pub fn config() -> Config {
    Config::default().network(ConstantDelay::new(millis(10))).quiet(true).until(Time::ZERO + secs(5))
}

pub fn conduct(mut sim: Simulation) -> ges::Result<Outcome> {
    sim.setup(|| {
        let mill = spawn(Mill { stones: Semaphore::new(1), sacks: Queue::new(), flour: 0 });
        let farm = spawn(Farm);
        mill.wait_for_winter(farm);
        (0..2).for_each(|_| mill.fetch(farm));
        (0..3).for_each(|_| mill.grind());
    })?;
    sim.run()
}
