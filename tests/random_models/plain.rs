//! Models whose entities have only `Copy` fields and seldom suspend, so that most of their calls run with no journal.

use std::time::Duration;

use ges::prelude::*;
use ges::{ErrorKind, Protocol, Shared};

use crate::driver::{Experiment, Way, require_coverage_on_one_thread, run};
use crate::seeds::{Tally, dice, mix, pick, seeds};

const MODELS: u64 = 60;

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Scenario {
    seed: u64,
    /// One action in this many is a wait.
    wait_odds: u32,
    /// Whether the model does things that cannot be rolled back.
    is_irreversible: bool,
}

/// A live parameter.
struct Wind(u64);

#[entity]
pub struct Cell {
    scenario: Scenario,
    peers: Roster<CellProxy>,
    /// A hash of all that the cell has seen.
    value: u64,
    #[entity(volatile)]
    level: u64,
    timer: Option<Timer>,
    process: Option<Process>,
}

fn roll(sides: u32) -> u32 {
    rng().random_range(0..sides)
}

fn moment() -> Duration {
    micros(pick(&mut rng(), &[0, 300, 1000, 1000, 2500]))
}

/// Each kind of argument has a method of its own, since each method starts a journal from a copy only once on a core.
#[entity]
impl Cell {
    #[async_network_method]
    fn number(&mut self, hops: u32) {
        self.hop(hops, 0);
    }

    #[async_network_method]
    fn array(&mut self, hops: u32, words: [u64; 5]) {
        self.hop(hops, words.into_iter().fold(0, mix));
    }

    #[async_network_method]
    fn text(&mut self, hops: u32, text: String) {
        self.hop(hops, text.bytes().map(u64::from).fold(0, mix));
    }

    #[async_network_method]
    fn table(&mut self, hops: u32, table: Shared<Vec<u64>>) {
        self.hop(hops, 0);
        self.see(table[0]);
    }

    #[sync_network_method]
    fn ask(&mut self, input: u64) -> u64 {
        self.see(input);
        self.act();
        self.value
    }

    #[sync_network_method]
    fn peek(&self) -> u64 {
        if roll(self.scenario.wait_odds) == 0 {
            busy(moment());
        }
        self.value ^ rng().random::<u64>()
    }

    #[process]
    fn nap(&mut self) {
        self.delay(moment());
        self.see(1);
    }

    #[async_network_method]
    fn revive(&self, cell: CellProxy) {
        cell.restarted().number(3);
    }

    #[async_network_method]
    fn leave(&mut self) {
        retire();
    }
}

impl Cell {
    fn see(&mut self, what: u64) {
        self.value = mix(mix(self.value, what), now().as_nanos() ^ self.level);
    }

    /// Does a few things, and passes the call on in one of its forms.
    fn hop(&mut self, hops: u32, input: u64) {
        self.see(input);
        (0..roll(3)).for_each(|_| self.act());
        let Some(hops) = hops.checked_sub(1) else { return };
        let next = self.peers.choose().after(moment());
        match roll(6) {
            0 => next.array(hops, [self.value; 5]),
            1 => next.text(hops, self.value.to_string()),
            2 => next.table(hops, vec![self.value; 40].into()),
            _ => next.number(hops),
        }
    }

    fn act(&mut self) {
        self.level += 1;
        if roll(self.scenario.wait_odds) == 0 {
            return self.wait_for_something();
        }
        let peer = self.peers.choose();
        let seen: u64 = match roll(40) {
            0..4 => live(|wind: &Wind| wind.0),
            4..6 => self.timer.replace(peer.timer(moment() * 2).number(0)).is_some_and(|old| old.cancel()).into(),
            6 => self.timer.as_mut().is_some_and(|timer| timer.reschedule(moment())).into(),
            7 => self.process.replace(start(self).nap()).map_or(0, |old| old.state() as u64),
            8 => {
                let semaphore = Semaphore::new(1);
                semaphore.try_acquire().is_some().into()
            }
            9..12 => {
                sample("value", (self.value >> 11) as f64);
                0
            }
            12..16 => {
                log!("{:x}", self.value);
                0
            }
            16 => {
                migrate(peer, roll(8) as usize);
                0
            }
            17..20 => {
                drop(peer.deferred().peek());
                0
            }
            20 if self.scenario.is_irreversible => {
                self.do_something_irreversible(peer);
                0
            }
            _ => rng().random(),
        };
        self.see(seen);
    }

    fn wait_for_something(&mut self) {
        let peer = self.peers.choose();
        let limit = moment() * 4;
        let seen: u64 = match roll(5) {
            0 => self.wait(peer.deferred().ask(self.value).timeout(limit)).unwrap_or(0),
            1 => busy(peer.deferred().peek().timeout(limit)).unwrap_or(0),
            2 => {
                let wanted = self.level + 2;
                self.wait(until(move |me: &Self| me.level >= wanted).timeout(limit)).is_ok().into()
            }
            3 => {
                let semaphore = Semaphore::new(1);
                let _permit = self.wait(semaphore.acquire());
                self.delay(limit);
                semaphore.available() as u64
            }
            _ => {
                busy(limit);
                0
            }
        };
        self.see(seen);
    }

    fn do_something_irreversible(&mut self, peer: CellProxy) {
        match roll(40) {
            0 => panic!("a planned panic, at value {:x}", self.value),
            1..20 => {
                self.peers.choose().after(moment() + millis(4)).revive(peer);
                crash(peer);
            }
            _ => spawn(Self { timer: None, process: None, ..*self }).leave(),
        }
    }
}

impl Scenario {
    pub fn generate(seed: u64) -> Self {
        Self { seed, wait_odds: [8, 50, 400][seed as usize % 3], is_irreversible: seed.is_multiple_of(4) }
    }
}

impl Experiment for Scenario {
    type Proxy = CellProxy;

    fn config(&self) -> Config {
        let dice = &mut dice(self.seed);
        let mut config = Config::default()
            .seed(self.seed)
            .network(ConstantDelay::new(micros(pick(dice, &[0, 100, 1000]))))
            .loss(pick(dice, &[0.0, 0.0, 0.0, 0.01]));
        if dice.random_bool(0.3) {
            config = config.reorder_ties(dice.random());
        }
        (0..4).fold(config, |config, wind| config.live(Time::ZERO + millis(9 * wind), Wind(wind)))
    }

    fn build(&self) -> Vec<CellProxy> {
        let cell = |_, peers| Cell { scenario: *self, peers, value: 0, level: 0, timer: None, process: None };
        let cells = spawn_many(rng().random_range(3..12), cell);
        for _ in 0..12 {
            cells.choose().after(moment()).number(30);
        }
        cells.iter().collect()
    }
}

#[test]
fn random_models_of_entities_that_are_copied_have_one_result() {
    let mut tally = Tally::default();
    for seed in seeds(MODELS) {
        let scenario = Scenario::generate(seed);
        let plain = run(&scenario, Way::PLAIN, &format!("seed {seed}"));
        match &plain.result {
            Ok(_) => tally.add("succeeded", 1),
            Err(error) if error.kind() == ErrorKind::Deadlock => {}
            Err(error) => assert!(error.to_string().contains("a planned panic"), "seed {seed}: {error}"),
        }
        for way in Way::others(seed).into_iter().chain([Way::with_every_risk(seed)]) {
            let context = format!("seed {seed}, {way:?}");
            let other = run(&scenario, way, &context);
            other.assert_same_as(&plain, &context);
            other.add_to(&mut tally, way);
            tally.add(&format!("rollbacks under {}", way.protocol), other.rollbacks);
        }
    }
    println!("{tally:#?}");

    let models = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_on_one_thread(&tally, models);
        tally.require("succeeded", models * 2 / 3);
        tally.require("migrated stacks", models);
        for protocol in [Protocol::TimeWarp, Protocol::Btb, Protocol::Probabilistic] {
            tally.require(&format!("rollbacks under {protocol}"), models * 10);
        }
    }
}
