//! Models with expanded events. Each has one result however it is run, and half of them are also held to a twin that has
//! `.after(duration)` on each call in place of the durations.
//!
//! This is a test program of its own, so that the other random models cover the programs that have no durations. It has
//! no method with a fixed delay either, which would keep every call off the fast path of the router.

#[allow(dead_code, reason = "the other random models use the rest")]
mod driver;
mod faults;
#[allow(dead_code, reason = "the other random models use the rest")]
mod seeds;
mod soak;
mod watcher;
mod workers;

use std::time::Duration;

use ges::net::Graph;
use ges::prelude::*;
use ges::{Ending, ErrorKind, Metrics};

use crate::driver::{
    Experiment, Run, Way, assert_same_lines, require_coverage_of_leases, require_coverage_of_pools,
    require_coverage_on_one_thread, run,
};
use crate::seeds::{Dice, Tally, dice, mix, pick, seeds};

const MODELS: u64 = 48;

/// How a model lets its calls span time.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
enum Form {
    /// With durations, and with all that an expanded call can do.
    Full,
    /// With durations, but with no reply and no change to the world from an expanded call, which `.after` cannot delay.
    Comparable,
    /// As `Comparable`, with `.after` in place of the durations.
    Twin,
}

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
struct Scenario {
    seed: u64,
    form: Form,
    /// One call in this many is a plain one, which may suspend.
    plain_odds: u32,
    /// Whether the model does things that cannot be rolled back.
    is_irreversible: bool,
}

#[entity]
struct Node {
    scenario: Scenario,
    peers: Roster<NodeProxy>,
    /// A hash of all that the node has seen.
    value: u64,
    timer: Option<Timer>,
}

/// An entity that is made at run time, takes one call and retires.
#[entity]
struct Guest {
    words: Vec<u64>,
}

fn roll(sides: u32) -> u32 {
    rng().random_range(0..sides)
}

fn moment() -> Duration {
    nanos(pick(&mut rng(), &[0, 0, 1, 300_000, 1_000_000, 1_000_000, 2_500_000]))
}

/// What a running method must add to each of its calls, and what it may do.
#[derive(Clone, Copy)]
struct Manner {
    lag: Duration,
    may_change_world: bool,
}

impl Manner {
    const PLAIN: Self = Self { lag: Duration::ZERO, may_change_world: true };
}

#[entity]
impl Node {
    #[async_network_method(duration = span)]
    fn number(&mut self, hops: u32, span: Duration) {
        self.span(span, |node, manner| node.hop(hops, manner));
    }

    #[async_network_method]
    fn number_twin(&mut self, hops: u32, span: Duration) {
        self.number(hops, span);
    }

    /// The text keeps this call from running with no journal.
    #[async_network_method(duration = micros(100) * text.len() as u32)]
    fn text(&mut self, hops: u32, text: String) {
        self.see(text.bytes().map(u64::from).fold(0, mix));
        self.span(micros(100) * text.len() as u32, |node, manner| node.hop(hops, manner));
    }

    #[async_network_method]
    fn text_twin(&mut self, hops: u32, text: String) {
        self.text(hops, text);
    }

    #[async_network_method(duration = span)]
    fn round(&mut self, span: Duration) {
        self.span(span, Self::act);
        match roll(6) {
            0 => last_round(),
            1 => next_round(moment()),
            _ => {}
        }
    }

    #[async_network_method]
    fn round_twin(&mut self, span: Duration) {
        self.round(span);
    }

    #[sync_network_method(duration = span)]
    fn ask(&mut self, span: Duration) -> u64 {
        count("expanded replies", 1);
        self.span(span, Self::act);
        self.value
    }

    #[sync_network_method]
    fn peek(&self) -> u64 {
        self.value
    }

    #[async_network_method]
    fn plain(&mut self, hops: u32) {
        if roll(2) == 0 {
            self.wait_for_something();
        }
        self.hop(hops, Manner::PLAIN);
    }

    #[process]
    fn nap(&mut self) {
        self.wait_for_something();
        self.act(Manner::PLAIN);
    }

    #[async_network_method]
    fn note(&mut self, input: u64) {
        self.see(input);
        log!("note: {:x}", self.value);
    }
}

#[entity]
impl Guest {
    #[async_network_method(size = 100, duration = span)]
    fn visit(&mut self, node: NodeProxy, span: Duration, lag: Duration) {
        retire();
        count("retirements", 1);
        node.after(lag).note(self.words.iter().copied().fold(now().as_nanos(), mix));
    }

    #[async_network_method(size = 100)]
    fn visit_twin(&mut self, node: NodeProxy, span: Duration) {
        self.visit(node, span, span);
    }
}

impl Node {
    fn see(&mut self, what: u64) {
        self.value = mix(mix(self.value, what), now().as_nanos());
    }

    fn is_twin(&self) -> bool {
        self.scenario.form == Form::Twin
    }

    /// Runs the `body` of a call with this `stated` duration, which may be extended before the body and after it.
    fn span(&mut self, stated: Duration, body: impl FnOnce(&mut Self, Manner)) {
        let [before, after]: [Duration; 2] = [(); 2].map(|()| if roll(4) == 0 { moment() } else { Duration::ZERO });
        count(if (stated + before + after).is_zero() { "empty spans" } else { "spans" }, 1);
        if self.is_twin() {
            return body(self, Manner { lag: stated + before + after, may_change_world: false });
        }
        ges::extend(before);
        body(self, Manner { lag: Duration::ZERO, may_change_world: self.scenario.form == Form::Full });
        ges::extend(after);
    }

    /// Does a few things, and passes the call on in one of its forms.
    fn hop(&mut self, hops: u32, manner: Manner) {
        log!("hop: {hops}, {:x}", self.value);
        (0..roll(3)).for_each(|_| self.act(manner));
        let Some(hops) = hops.checked_sub(1) else { return };
        let next = self.peers.choose().after(manner.lag + moment());
        let text = || "x".repeat(roll(20) as usize);
        match (roll(4), self.is_twin()) {
            _ if roll(self.scenario.plain_odds) == 0 => next.plain(hops),
            (0, false) => next.text(hops, text()),
            (0, true) => next.text_twin(hops, text()),
            (_, false) => next.number(hops, moment()),
            (_, true) => next.number_twin(hops, moment()),
        }
    }

    /// Does one thing that does not suspend.
    fn act(&mut self, manner: Manner) {
        let peer: NodeProxy = self.peers.choose();
        let pause: Duration = manner.lag + moment();
        let mut seen: u64 = rng().random();
        match roll(32) {
            0..4 => seen = self.set_timer(peer, pause).into(),
            4..6 => seen = self.timer.as_mut().is_some_and(|timer| timer.reschedule(pause)).into(),
            6 => seen = self.timer.is_some_and(Timer::cancel).into(),
            7..9 => sample("value", (self.value >> 11) as f64),
            9 => gauge("level", f64::from(roll(9))),
            10 => histogram("time", now().as_secs_f64()),
            11 => migrate(peer, roll(8) as usize),
            12 => drop(peer.after(manner.lag).deferred().peek()),
            13 if roll(self.scenario.plain_odds) < 4 => self.proxy().after(manner.lag).nap(),
            14..17 => {
                let named: Option<NodeProxy> = lookup("chosen");
                count(if named.is_some() { "names found" } else { "names missed" }, 1);
                named.unwrap_or(peer).after(pause).note(group::<GuestProxy>("guests").len() as u64);
            }
            17..20 if self.scenario.is_irreversible => self.invite(peer, manner),
            20..22 if self.scenario.is_irreversible && manner.may_change_world => self.change_world(peer),
            _ => {}
        }
        self.see(seen);
    }

    /// Replaces the timer, and returns whether the old one was pending.
    fn set_timer(&mut self, peer: NodeProxy, pause: Duration) -> bool {
        let call = peer.timer(pause);
        let timer: Timer = if self.is_twin() { call.number_twin(0, moment()) } else { call.number(0, moment()) };
        self.timer.replace(timer).is_some_and(Timer::cancel)
    }

    fn invite(&mut self, peer: NodeProxy, manner: Manner) {
        let guest: Guest = Guest { words: vec![self.value; 3] };
        let guest: GuestProxy = if roll(2) == 0 { spawn_child(self.proxy(), guest) } else { spawn(guest) };
        // A group shows when its members retire, which is earlier in the twin.
        if self.scenario.form == Form::Full {
            join_group("guests", guest);
        }
        let call = guest.after(manner.lag + moment());
        if self.is_twin() { call.visit_twin(peer, moment()) } else { call.visit(peer, moment(), Duration::ZERO) }
    }

    fn change_world(&mut self, peer: NodeProxy) {
        match roll(60) {
            0 => panic!("a planned panic, at value {:x}", self.value),
            1..4 => stop(),
            4..12 => {
                count("crashes", 1);
                crash(peer);
                restart(peer);
            }
            _ => register("chosen", peer),
        }
    }

    fn wait_for_something(&mut self) {
        let peer: NodeProxy = self.peers.choose();
        let limit: Duration = moment() * 4;
        let seen: u64 = match roll(5) {
            0 | 1 if self.scenario.form == Form::Full => {
                self.wait(peer.deferred().ask(moment()).timeout(limit)).unwrap_or(0)
            }
            0..=2 => busy(peer.deferred().peek().timeout(limit)).unwrap_or(0),
            3 => {
                let old: u64 = self.value;
                self.wait(until(move |me: &Self| me.value != old).timeout(limit)).is_ok().into()
            }
            _ => {
                self.delay(limit);
                0
            }
        };
        self.see(seen);
    }
}

/// Four hosts, of which the first has a link to each of the others.
fn random_star(dice: &mut Dice) -> Topology {
    let mut graph: Graph = Graph::new();
    graph.host("hub");
    for name in ["a", "b", "c"] {
        let link: LinkSpec = LinkSpec::new(micros(pick(dice, &[1, 100, 1000]))).bandwidth(1e6);
        graph.host(name).link("hub", name, link);
    }
    graph.build(Default::default()).unwrap()
}

impl Scenario {
    fn generate(seed: u64) -> Self {
        Self {
            seed,
            form: if seed.is_multiple_of(2) { Form::Full } else { Form::Comparable },
            plain_odds: [3, 12, 200][seed as usize % 3],
            is_irreversible: seed % 8 < 4,
        }
    }
}

impl Experiment for Scenario {
    type Proxy = NodeProxy;

    fn config(&self) -> Config {
        let dice: &mut Dice = &mut dice(self.seed);
        let config: Config = Config::default().seed(self.seed);
        let config: Config = match dice.random_range(0..6) {
            0 => config.network(Routed::new(random_star(dice))),
            1 => config.network(Flows::cm02(random_star(dice))),
            _ => config
                .network(ConstantDelay::new(nanos(pick(dice, &[0, 1, 100_000, 1_000_000]))))
                .jitter(micros(pick(dice, &[0, 0, 0, 200]))),
        };
        // A skew stretches the delays of a twin, but not the durations that they stand for.
        let config: Config = if self.form == Form::Full { faults::add(config, self.seed, false) } else { config };
        if dice.random_bool(0.3) { config.reorder_ties(dice.random()) } else { config }
    }

    fn build(&self) -> Vec<NodeProxy> {
        let node = |_, peers| Node { scenario: *self, peers, value: 0, timer: None };
        let nodes: Roster<NodeProxy> = spawn_many(rng().random_range(3..12), node);
        let is_twin: bool = self.form == Form::Twin;
        for _ in 0..10 {
            let call = nodes.choose().after(moment());
            if is_twin { call.number_twin(20, moment()) } else { call.number(20, moment()) }
        }
        for _ in 0..3 {
            let rounds = nodes.choose().every(micros(700) + moment());
            if is_twin { rounds.round_twin(moment()) } else { rounds.round(moment()) }
        }
        nodes.iter().collect()
    }
}

/// All of a successful run's result that does not depend on the names of the methods.
fn gist(run: &Run) -> Option<(u64, Time, Ending, &Metrics)> {
    run.result.as_ref().ok().map(|summary| (summary.events, summary.end_time, summary.ending, &summary.metrics))
}

fn assert_same_as_twin(scenario: Scenario, expanded: &Run) {
    let context: String = format!("seed {}, against its twin", scenario.seed);
    let twin: Run = run(&Scenario { form: Form::Twin, ..scenario }, Way::PLAIN, &context);
    let lines =
        |run: &Run| Vec::from_iter(run.log.iter().map(|line| (line.time(), line.entity(), line.text().to_owned())));
    assert_same_lines(&lines(expanded), &lines(&twin), &context);
    assert_eq!(gist(expanded), gist(&twin), "{context}");
}

fn count_observations(plain: &Run, tally: &mut Tally, seed: u64) {
    match &plain.result {
        Ok(summary) => {
            tally.add("succeeded", 1);
            tally.add(&format!("{:?}", summary.ending), 1);
            tally.add("contended calls", summary.contention.iter().map(|method| method.calls).sum());
            for name in ["spans", "empty spans", "expanded replies", "retirements", "names found", "crashes"] {
                tally.add(name, summary.metrics.counter(name));
            }
        }
        Err(error) if error.kind() == ErrorKind::Deadlock => {}
        Err(error) => assert!(error.to_string().contains("a planned panic"), "seed {seed}: {error}"),
    }
}

#[test]
fn random_models_with_durations_have_one_result_and_the_times_of_their_twins() {
    let mut tally: Tally = Tally::default();
    for seed in seeds(MODELS) {
        let scenario: Scenario = Scenario::generate(seed);
        let plain: Run = run(&scenario, Way::PLAIN, &format!("seed {seed}"));
        count_observations(&plain, &mut tally, seed);
        if scenario.form == Form::Comparable {
            assert_same_as_twin(scenario, &plain);
        }
        // Only in a pool do the durations count as lookahead.
        let pooled: [Way; 2] = [2, 5].map(|cores| Way::pooled(1, cores, &mut dice(seed + cores as u64)));
        for way in Way::others(seed)
            .into_iter()
            .chain(pooled)
            .chain([Way { cores: 2, ..Way::PLAIN }, Way::with_every_risk(seed)])
        {
            let context: String = format!("seed {seed}, {way:?}");
            let other: Run = run(&scenario, way, &context);
            other.assert_same_as(&plain, &context);
            other.add_to(&mut tally, way);
            tally.add(&format!("rollbacks under {}", way.protocol), other.rollbacks);
        }
    }
    println!("{tally:#?}");

    let models: u64 = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_on_one_thread(&tally, models);
        require_coverage_of_pools(&tally, models);
        require_coverage_of_leases(&tally, models);
        tally.require("succeeded", models * 2 / 3);
        tally.require("Stopped", models / 24);
        tally.require("crashes", models / 4);
        tally.require("spans", models * 100);
        for common in ["empty spans", "expanded replies", "retirements", "names found", "contended calls"] {
            tally.require(common, models);
        }
        for protocol in [Protocol::TimeWarp, Protocol::Btb, Protocol::Probabilistic] {
            tally.require(&format!("rollbacks under {protocol}"), 10 * models);
        }
    }
}

#[test]
#[ignore = "`.ci/full soak` runs it"]
fn soak_with_durations() {
    soak::soak(|seed| soak::compare(&Scenario::generate(seed), seed));
}
