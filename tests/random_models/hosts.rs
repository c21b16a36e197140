//! Models on hosts that compute, store, draw power and fail give one result, however they are run.

use std::time::Duration;

use ges::net::{HostInfo, LinkProfile, Power, Profile};
use ges::prelude::*;
use ges::{Container, PriorityQueue, Resource, compute, disk, set_pstate};

use crate::driver::{Experiment, Way, require_coverage_of_pools, run};
use crate::seeds::{Dice, Tally, dice, mix, pick, seeds};

const MODELS: u64 = 40;

/// What the log of the models must show, each at least once in four models.
const OBSERVATIONS: &str = "computed true, computed false, copied true, cancelled, served true, served false, preempted, poured true, \
    poured false, fetched true, fetched false, asked true, asked false, restarted, up false, child";

fn roll(sides: u64) -> u64 {
    rng().random_range(0..sides)
}

#[entity]
pub struct Machine {
    peers: Vec<MachineProxy>,
    steps_left: u32,
    sum: u64,
    servers: Resource,
    #[entity(volatile)]
    tank: Container,
    inbox: PriorityQueue<u64>,
}

#[entity]
impl Machine {
    fn new(peers: Vec<MachineProxy>, steps_left: u32) -> Self {
        let (servers, tank) = (Resource::new("servers", 1), Container::new("tank", 5.0, 2.0));
        Self { peers, steps_left, sum: 0, servers, tank, inbox: PriorityQueue::new("inbox") }
    }

    #[async_network_method]
    fn meet(&mut self, peers: Vec<MachineProxy>) {
        self.peers = peers;
        (0..4).for_each(|_| self.proxy().work());
    }

    #[process(on_restart)]
    fn boot(&mut self) {
        self.note("restarted", self.servers.in_use() as u64);
        (0..3).for_each(|_| self.proxy().work());
    }

    #[process]
    fn work(&mut self) {
        // A host that was down at the start has missed the call that names the peers.
        while self.steps_left > 0 && !self.peers.is_empty() {
            self.steps_left -= 1;
            self.step();
        }
    }

    #[sync_network_method(size = 100 * flops)]
    fn ask(&mut self, flops: u64) -> u64 {
        self.inbox.push(roll(3) as i64, flops);
        self.wait(compute(flops as f64));
        self.sum
    }

    #[process]
    fn work_and_retire(&mut self) {
        self.proxy().work();
        let outcome = self.wait(compute(roll(4) as f64).timeout(millis(3)));
        self.note("child", outcome.is_ok().into());
        retire();
    }

    fn note(&mut self, what: &str, value: u64) {
        self.sum = mix(self.sum, value ^ now().as_nanos());
        log!("{what}: {value} {:x}", self.sum);
    }

    fn note_outcome(&mut self, what: &str, outcome: Result<u64, WaitError>) {
        self.note(&format!("{what} {}", outcome.is_ok()), outcome.unwrap_or(0));
    }

    fn step(&mut self) {
        let (limit, amount) = (millis(roll(8)), roll(6));
        let peer = pick(&mut rng(), &self.peers);
        let (what, outcome) = match roll(32) {
            0..4 => ("computed", self.wait(compute(amount as f64).timeout(limit)).map(|()| 0)),
            4 => ("computed", busy(compute(amount as f64).timeout(limit)).map(|()| 0)),
            5..7 => {
                let ssd = disk("ssd").unwrap();
                let _read = ssd.read(amount);
                ("copied", self.wait(ssd.write(roll(4)).timeout(limit)).map(|()| 0))
            }
            7 => {
                let mut work = compute(amount as f64);
                let _ = self.wait((&mut work).timeout(limit));
                let left = self.wait(work.cancel());
                return self.note("cancelled", left.to_bits());
            }
            8 => return set_pstate(roll(2) as usize),
            9..15 => ("served", self.use_server(limit, amount)),
            15..18 => {
                let transfer = if roll(2) == 0 { self.tank.take(amount as f64) } else { self.tank.put(amount as f64) };
                ("poured", self.wait(transfer.timeout(limit)).map(|()| self.tank.level() as u64))
            }
            18..20 => return (0..=roll(2)).for_each(|_| self.inbox.push(roll(3) as i64, roll(12))),
            20..24 => ("fetched", self.wait(self.inbox.pop_where(|item| item % (amount + 1) == 0).timeout(2 * limit))),
            24..29 => ("asked", self.wait(peer.deferred().ask(amount).timeout(4 * limit))),
            29 => return spawn(Self::new(self.peers.clone(), 2)).work_and_retire(),
            30 => return self.note(&format!("up {}", host_of(peer).is_up()), 0),
            _ => return Self::break_something(peer, limit),
        };
        self.note_outcome(what, outcome);
    }

    fn use_server(&mut self, limit: Duration, flops: u64) -> Result<u64, WaitError> {
        let request = self.servers.request().priority(roll(3) as i64);
        let claim = self.wait(request.preempt_if(roll(2) == 0).timeout(limit))?;
        if self.wait(compute(flops as f64).interruptible()).is_err() {
            self.note("preempted", claim.is_preempted().into());
        }
        Ok(self.servers.waiting() as u64)
    }

    fn break_something(peer: MachineProxy, length: Duration) {
        let host = host_of(peer);
        match roll(4) {
            0 => {
                crash(peer);
                restart(peer);
            }
            1 => host.at(now() + millis(30)).fail(),
            _ => host.fail(),
        }
        host.at(now() + millis(30) + length).repair();
    }
}

#[derive(Clone)]
pub struct Scenario {
    config: Config,
    hosts: usize,
}

/// A profile with these values, which mostly repeats.
fn profile(dice: &mut Dice, values: [f64; 2]) -> Profile {
    let first = Time::ZERO + millis(dice.random_range(0..30));
    let once = Profile::new([(first, values[0]), (first + millis(dice.random_range(1..10)), values[1])]).unwrap();
    if dice.random_bool(0.7) { once.repeating(millis(dice.random_range(20..60))).unwrap() } else { once }
}

impl Scenario {
    pub fn generate(seed: u64) -> Self {
        let dice = &mut dice(seed);
        let hosts = dice.random_range(2..7);
        let share_of_profiles = pick(dice, &[0.0, 0.2, 0.5]);
        let latency = micros(pick(dice, &[100, 500, 1000]));
        let equip = |_, host: HostInfo| {
            let mut host = host
                .with_speeds([1000.0, 400.0], 0)
                .with_cores(dice.random_range(1..3))
                .with_disk("ssd", 2000.0, 1000.0);
            if dice.random_bool(share_of_profiles) {
                host = host.with_speed_profile(profile(dice, [0.0, 1.5]));
            }
            if dice.random_bool(share_of_profiles) {
                host = host.with_state_profile(profile(dice, [0.0, 1.0]));
            }
            host.with_power([Power::new(10.0, 20.0, 40.0), Power::new(5.0, 6.0, 8.0)], 1.0)
        };
        let mut topology =
            Topology::star(hosts, LinkSpec::new(latency).bandwidth(2e5)).unwrap().map_hosts(equip).unwrap();
        for host in 0..hosts {
            let profile = match dice.random_range(0..3) {
                0 => LinkProfile::Bandwidth(profile(dice, [5e4, 4e5])),
                1 => LinkProfile::Latency(profile(dice, [3.0, 1.0].map(|factor| factor * latency.as_secs_f64()))),
                _ => LinkProfile::State(profile(dice, [0.0, 1.0])),
            };
            if dice.random_bool(share_of_profiles) {
                topology = topology.with_link_profile(&format!("h{host}-hub0"), profile).unwrap();
            }
        }
        let mut config = match dice.random_range(0..3) {
            0 => Config::default().network(Routed::new(topology)),
            1 => Config::default().network(Flows::cm02(topology)),
            _ => Config::default().network(Flows::lv08(topology)),
        };
        config =
            crate::faults::add(config, seed, true).seed(seed).warm_up(Time::ZERO + millis(pick(dice, &[0, 0, 12])));
        Self { config: if dice.random_bool(0.5) { config.until(Time::ZERO + millis(70)) } else { config }, hosts }
    }
}

impl Experiment for Scenario {
    type Proxy = MachineProxy;

    fn config(&self) -> Config {
        self.config.clone()
    }

    fn build(&self) -> Vec<MachineProxy> {
        let machines = Vec::from_iter(
            (0..self.hosts * 3 / 2).map(|at| spawn_on(hosts()[at % self.hosts], Machine::new(Vec::new(), 60))),
        );
        machines.iter().for_each(|machine| machine.after(millis(roll(2))).meet(machines.clone()));
        machines
    }
}

#[test]
fn random_models_on_failing_hosts_have_one_result() {
    let mut tally = Tally::default();
    for seed in seeds(MODELS) {
        let scenario = Scenario::generate(seed);
        let plain = run(&scenario, Way::PLAIN, &format!("seed {seed}"));
        let summary = plain.result.as_ref().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert!(summary.metrics.samples("energy_j").is_some(), "seed {seed}");
        plain.log.iter().filter_map(|line| line.text().split_once(':')).for_each(|(what, _)| tally.add(what, 1));
        for way in Way::others(seed) {
            let context = format!("seed {seed}, {way:?}");
            let other = run(&scenario, way, &context);
            other.assert_same_as(&plain, &context);
            other.add_to(&mut tally, way);
        }
    }
    println!("{tally:#?}");

    let models = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_of_pools(&tally, models);
        OBSERVATIONS.split(", ").for_each(|seen| tally.require(seen, models / 4));
        for common in ["migrated stacks", "restored events", "stacks rolled back under time-warp", "leases"] {
            tally.require(common, models);
        }
    }
}
