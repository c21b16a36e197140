//! Runs one model on one core and then on all CPUs, and prints how much faster that is.
//!
//! ```text
//!   Sensor ── every 10 ms: filter for 2 ms, then report ──> Hub        256 sensors
//! ```
//!
//! The model says nothing of threads or partitions. Its filters overlap in simulated time, so GES runs them side by side.

use ges::prelude::*;

#[entity]
struct Hub {
    total: f64,
}

#[entity]
impl Hub {
    #[async_network_method]
    fn report(&mut self, level: f64) {
        self.total += level;
    }
}

#[entity]
struct Sensor {
    hub: HubProxy,
}

#[entity]
impl Sensor {
    /// Measures the power of a chaotic signal behind a low-pass filter.
    #[async_network_method(duration = millis(2))]
    fn filter(&mut self) {
        let mut signal: f64 = rng().random_range(0.1..0.9);
        let mut filtered: f64 = 0.0;
        let mut power: f64 = 0.0;
        for _ in 0..30_000 {
            signal = 3.99 * signal * (1.0 - signal);
            filtered = 0.9 * filtered + 0.1 * signal;
            power += filtered * filtered;
        }
        self.hub.report(power);
    }
}

/// Runs the model, and prints what it has taken. Returns its real seconds and its digest.
fn run(config: Config) -> ges::Result<(f64, u64)> {
    let mut sim = Simulation::new(config.network(ConstantDelay::new(micros(50))).until(Time::ZERO + secs(1)))?;
    sim.setup(|| {
        let hub: HubProxy = spawn(Hub { total: 0.0 });
        for _ in 0..256 {
            spawn(Sensor { hub }).every_after(millis(10), micros(rng().random_range(0..10_000))).filter();
        }
    })?;
    let cores: usize = sim.cores();
    let outcome: Outcome = sim.run()?;
    let seconds: f64 = outcome.wall_time().as_secs_f64();
    println!("cores: {cores:<3} {seconds:.2} s, digest {:016x}", outcome.digest());
    Ok((seconds, outcome.digest()))
}

fn main() -> ges::Result<()> {
    let (alone, digest) = run(Config::default())?;
    let (together, other_digest) = run(Config::default().auto_cores())?;
    assert_eq!(digest, other_digest, "the cores never change a result");
    println!("{:.2} times as fast, with the same result", alone / together);
    Ok(())
}
