//! Two GES models that no parameters of `phold` can give.

use ges::prelude::*;

const YEAR_S: u64 = 365 * 86_400;

#[derive(Clone, Copy, clap::Subcommand)]
pub enum Extreme {
    /// PHOLD with delays whose logarithm is uniform, from 1 ns to 1 year.
    WideSpread,
    /// Two entities of 100 MB, in which every event changes one word.
    LargeState {
        #[arg(long)]
        journals: bool,
    },
}

#[entity]
struct Node(Roster<NodeProxy>);

#[entity]
impl Node {
    #[async_network_method]
    fn hop(&mut self) {
        let next = if rng().random::<f64>() < 0.25 { self.0.choose() } else { self.proxy() };
        next.after(nanos((rng().random::<f64>() * (YEAR_S as f64 * 1e9).log2()).exp2() as u64)).hop();
    }
}

#[entity]
struct Table {
    all: Roster<TableProxy>,
    words: Vec<f64>,
}

#[entity]
impl Table {
    #[async_network_method]
    fn update(&mut self) {
        let at = rng().random_range(0..self.words.len());
        self.words[at] += 1.0;
        let next = if rng().random::<f64>() < 0.25 { self.all.choose() } else { self.proxy() };
        next.after(nanos(rng().random_range(1..2_000_000_000))).update();
    }
}

impl Extreme {
    /// Returns the number of events, and the seconds that they took.
    pub fn run(self) -> ges::Result<(u64, f64)> {
        let mut sim = Simulation::new(match self {
            Self::WideSpread => {
                Config::default().network(ConstantDelay::new(nanos(1))).until(Time::ZERO + secs(10 * YEAR_S))
            }
            Self::LargeState { journals } => Config::default()
                .protocol(Protocol::Window)
                .network(ConstantDelay::new(secs(1)))
                .until(Time::ZERO + secs(3000))
                .cores(2)
                .placement(if journals { Placement::Manual } else { Placement::Static }),
        })?;
        sim.setup(|| match self {
            Self::WideSpread => {
                spawn_many(1024, |_, all| Node(all)).iter().for_each(|node| (0..16).for_each(|_| node.hop()))
            }
            Self::LargeState { .. } => {
                let tables = spawn_many(2, |_, all| Table { all, words: vec![1.0; 12_500_000] });
                tables.iter().for_each(|table| (0..8192).for_each(|_| table.update()));
            }
        })?;
        sim.run().map(|outcome| (outcome.events(), outcome.wall_time().as_secs_f64()))
    }
}
