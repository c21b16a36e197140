//! The downlink of a cellular network, in the manner of the LTE model of the simulator Horizon. Its channels are costly
//! to compute, and its signals arrive within nanoseconds. So the lookahead comes from the transmissions, which are
//! expanded events that span a slot.
//!
//! ```text
//!   Station ── a slot of 1 ms, with granted blocks ──> Terminal <╌╌ interference ╌╌ the next Station
//!           <── the quality of each block, for 1 ms ──
//! ```
//!
//! The stations stand along a ring road, and each has its own slot boundaries. A terminal hears its own station and
//! the next one, each through Rayleigh fading. The terminals of a cell are evenly spaced from the station to the edge,
//! and their speed only sets how fast the channels fade.
//!
//! The metric `outage` is the share of blocks whose signal is weaker than noise and interference together. With mean
//! powers `S` and `I`, as multiples of the noise, theory gives `1 - exp(-1 / S) / (1 + I / S)` for a terminal.

mod cell;
mod fading;
mod phasor;

use std::process::ExitCode;
use std::time::Duration;

use cell::{Channel, SLOT, Station, Subscriber, Terminal, TerminalProxy};
use fading::Path;
use ges::math;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

const LIGHT_M_PER_S: f64 = 299_792_458.0;
const CARRIER_HZ: f64 = 2e9;
const PATH_LOSS_EXPONENT: f64 = 3.5;
/// The time that a signal takes at least, which is that of about a metre.
const LEAST_PROPAGATION: Duration = nanos(3);

#[derive(Serialize, Deserialize)]
struct Wireless {
    cells: u32,
    /// Terminals per cell.
    terminals: usize,
    /// Resource blocks of 180 kHz.
    blocks: usize,
    /// Sinusoids per channel. The cost of a reception is proportional to `blocks` times `paths`.
    paths: usize,
    /// The distance between two stations, in metres.
    spacing: f64,
    /// The speed of the terminals, in metres per second.
    speed: f64,
    /// The mean ratio of signal to noise at the edge of a cell, in decibels.
    edge_snr: f64,
    /// Whether a single call of the fading kernel uses the vector unit, as a batch does. That makes the events much lighter.
    vectorise: bool,
}

impl Default for Wireless {
    fn default() -> Self {
        Self {
            cells: 10,
            terminals: 10,
            blocks: 55,
            paths: 128,
            spacing: 500.0,
            speed: 3.0,
            edge_snr: 5.0,
            vectorise: false,
        }
    }
}

impl Wireless {
    /// The channel from a station that is so many metres away.
    fn channel(&self, distance: f64) -> Channel {
        let at_edge: f64 = math::powf(10.0, self.edge_snr / 10.0);
        let max_doppler_hz: f64 = self.speed / LIGHT_M_PER_S * CARRIER_HZ;
        Channel {
            mean_power: at_edge * math::powf(self.spacing / 2.0 / distance, PATH_LOSS_EXPONENT),
            paths: (0..self.paths).map(|_| Path::random(max_doppler_hz)).collect(),
        }
    }

    /// Spawns one of the terminals of a cell.
    fn subscriber(&self, seat: usize) -> Subscriber {
        let distance: f64 = (seat as f64 + 0.5) / self.terminals as f64 * self.spacing / 2.0;
        let propagation: Duration = Duration::from_secs_f64(distance / LIGHT_M_PER_S).saturating_sub(LEAST_PROPAGATION);
        let serving: Channel = self.channel(distance);
        let interfering: Channel = self.channel(self.spacing - distance);
        let terminal: TerminalProxy = spawn(Terminal {
            seat,
            propagation,
            blocks: self.blocks,
            serving,
            interfering,
            is_vectorised: self.vectorise,
        });
        Subscriber::new(terminal, propagation)
    }
}

impl Model for Wireless {
    const ABOUT: &'static str = "A cellular network with Rayleigh fading, whose transmissions span their slots";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.cells == 0 || self.terminals == 0 {
            return Err(ges::Error::input("`cells` and `terminals` must be at least 1"));
        } else if !(1..=10_000).contains(&self.blocks) || !(1..=10_000).contains(&self.paths) {
            return Err(ges::Error::input("`blocks` and `paths` must be from 1 to 10000"));
        } else if !(1.0..=100_000.0).contains(&self.spacing) {
            return Err(ges::Error::input("`spacing` must be from 1 to 100000 metres"));
        } else if !(0.0..=1000.0).contains(&self.speed) {
            return Err(ges::Error::input("`speed` must be from 0 to 1000 metres per second"));
        } else if !(-100.0..=100.0).contains(&self.edge_snr) {
            return Err(ges::Error::input("`edge_snr` must be from -100 to 100 decibels"));
        }
        Ok(Config::default().network(ConstantDelay::new(LEAST_PROPAGATION)).until(Time::ZERO + millis(200)))
    }

    fn setup(&self) -> ges::Result<()> {
        for cell in 0..self.cells {
            let subscribers: Vec<Subscriber> = (0..self.terminals).map(|seat| self.subscriber(seat)).collect();
            let first_slot: Duration = SLOT * cell / self.cells;
            spawn(Station { subscribers, blocks: self.blocks }).every_after(SLOT, first_slot).transmit();
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Wireless>()
}
