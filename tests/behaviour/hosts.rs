//! Entities on hosts, and how those decide the cores.

use std::time::Duration;

use ges::net::{Graph, HostInfo, Hosts, Message};
use ges::prelude::*;
use ges::{ErrorKind, Lookahead, Network};

use crate::harness::*;

fn on(latencies: &[u64]) -> Config {
    config().network(Routed::new(line(latencies)))
}

script!(
    Probe {},
    fn go(&mut self) {
        log!("{}", this_host().name());
    }
);

#[test]
fn a_model_lists_hosts_and_reads_what_is_known_of_them() {
    let mut graph = Graph::new();
    graph.host(HostInfo::new("big").with_speed(4e9).with_cores(8).with_property("rack", "7")).router("r").host("small");
    let config = config().network(Routed::new(graph.build(Default::default()).unwrap()));
    let run = run_with(config, || {
        hosts()
            .into_iter()
            .for_each(|it| log!("{} {} {} {:?}", it.name(), it.speed(), it.cores(), it.property("rack")));
    });
    assert_eq!(run.log, ["0 big 4000000000 8 Some(\"7\")", "0 small 1000000000 1 None"]);
    assert!(run_with(crate::harness::config(), hosts).handles.is_empty());
}

#[test]
fn set_up_deals_hosts_in_turn_and_later_entities_stay_with_their_makers() {
    script!(
        Maker {},
        fn go(&mut self) {
            let made = [spawn(Echo), spawn_child(self.proxy(), Echo), spawn_on("a", Echo)];
            log!("{:?}", made.map(|echo| host_of(echo).name()));
        }
    );
    let run = run_with(on(&[1, 1]), || {
        let parent = spawn(Echo);
        let made = [parent, spawn_child(parent, Echo), spawn(Echo), spawn_on("a", Echo), spawn(Echo), spawn(Echo)];
        log!("{}", made.map(|echo| host_of(echo).name()).concat());
        log!("{}", String::from_iter(spawn_many_on(["c", "b"], |_, _| Echo).iter().map(|echo| host_of(echo).name())));
        spawn_on("c", Maker {}).go();
    });
    assert_eq!(run.log, ["0 aabaca", "0 cb", r#"0 ["c", "c", "a"]"#]);
}

#[test]
fn an_entity_made_on_a_far_host_is_as_far_away_as_that() {
    script!(
        Founder {},
        fn go(&mut self) {
            spawn_many_on(hosts(), |_, _| Probe {}).iter().for_each(|probe| probe.go());
        }
    );
    let run = run_with(on(&[10, 20, 5]), || spawn_on("b", Founder {}).go());
    assert_eq!(run.log, ["0 b", "10 a", "20 c", "25 d"]);
}

#[test]
fn a_roster_has_its_hosts_while_it_is_being_filled() {
    script!(
        Founder {},
        fn go(&mut self, pause: bool) {
            spawn_many_on(hosts(), |at, all: Roster<ProbeProxy>| {
                all.at(2 - at).go();
                pause.then(|| self.delay(millis(0)));
                Probe {}
            });
        }
    );
    let run = run_with(on(&[10, 20]), || {
        spawn_many(3, |at, all: Roster<EchoProxy>| (spawn_child(all.at(2 - at), Probe {}).go(), Echo).1);
        spawn_on("b", Founder {}).after(millis(1)).go(false);
    });
    assert_eq!(run.log, ["0 c", "0 b", "0 a", "1 b", "11 a", "21 c"]);
    let (error, _) = failure_with(on(&[10, 20]), || spawn_on("b", Founder {}).go(true));
    assert!(error.to_string().contains("the closure of a `spawn_many` has waited"), "{error}");
}

#[test]
fn a_call_without_a_route_names_both_hosts() {
    let mut graph = Graph::new();
    graph.host("north").host("south").one_way("north", "south", LinkSpec::new(millis(1)));
    script!(
        Caller {},
        fn go(&mut self, echo: EchoProxy) {
            echo.echo(0, 0);
        }
    );
    let topology = graph.build(Default::default()).unwrap();
    for config in [config().network(Routed::new(topology.clone())), config().network(Flows::lv08(topology))] {
        for (caller, callee, what) in [("south", "north", "call"), ("north", "south", "reply")] {
            let (error, _) = failure_with(config.clone(), || spawn_on(caller, Caller {}).go(spawn_on(callee, Echo)));
            let wanted = format!(r#"no route from host "south" to host "north", for a {what} of `Echo::echo`"#);
            assert!(error.kind() == ErrorKind::NoRoute && error.to_string().contains(&wanted), "{error}");
        }
    }
}

#[test]
fn an_unknown_host_gets_a_suggestion() {
    let mut graph = Graph::new();
    graph
        .host("Tremblay")
        .host("node-1.example.org")
        .router("gate")
        .host(HostInfo::new("7").with_property("label", "Oslo"));
    let config = config().network(Routed::new(graph.build(Default::default()).unwrap()));
    for (name, wanted) in [
        ("trembley", r#"did you mean "Tremblay"?"#),
        ("node-1", r#"did you mean "node-1.example.org"?"#),
        ("oslo", r#"did you mean "7", which has that label?"#),
        ("gate", "it is a router"),
        ("zzz", r#"the names are such as "Tremblay""#),
    ] {
        let (error, _) = failure_with(config.clone(), || spawn_on(name, Echo));
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(wanted), "{error}");
    }
    assert!(failure(|| spawn_on("a", Echo)).to_string().contains("--platform"));
}

/// The core of an entity on each host, and the lookahead.
fn placed(latencies: &[u64], hosts: &[&str], cores: usize, placement: Placement) -> (Vec<usize>, String) {
    let _limit = time_limit();
    let mut sim = Simulation::new(on(latencies).cores(cores).placement(placement)).unwrap();
    let echoes = sim.setup(|| spawn_many_on(hosts, |_, _| Echo)).unwrap();
    (echoes.iter().map(|echo| sim.core_of(echo)).collect(), sim.lookahead().to_string())
}

#[test]
fn static_placement_cuts_the_slowest_links() {
    let (latencies, all) = ([1, 30, 2, 50, 1], ["a", "b", "c", "d", "e", "f"]);
    let (cores, lookahead) = placed(&latencies, &all, 3, Placement::Static);
    assert_eq!(cores, [0, 0, 1, 1, 2, 2]);
    assert_eq!(lookahead, r#"30ms, limited by link "b-c_UP", between hosts "b" and "c""#);
    // The cut follows the entities, and entities that may move can end up on either side of any link.
    let (cores, lookahead) = placed(&latencies, &["c", "d", "c", "d"], 2, Placement::Static);
    assert_eq!((cores, &lookahead[..4]), (vec![0, 1, 0, 1], "2ms,"));
    assert_eq!(&placed(&latencies, &all, 3, Placement::Manual).1[..4], "1ms,");
}

#[test]
fn entities_with_no_latency_between_them_share_a_core_and_move_together() {
    let _limit = time_limit();
    let mut sim = Simulation::new(on(&[0, 5]).cores(2).placement(Placement::Manual)).unwrap();
    let echoes = sim.setup(|| spawn_many_on(["a", "a", "b", "c"], |_, _| Echo)).unwrap();
    let cores = |sim: &Simulation| Vec::from_iter(echoes.iter().map(|echo| sim.core_of(echo)));
    assert_eq!(cores(&sim), [0, 0, 0, 1]);
    sim.migrate(echoes.at(1), 1).unwrap();
    assert_eq!(cores(&sim), [1, 1, 1, 1]);
    let late = sim.setup(|| spawn_on("b", Echo)).unwrap();
    assert_eq!(sim.core_of(late), 1);
}

/// A millisecond for each kilobyte, 7 more between hosts, and no way to the last host.
struct Radio(Hosts);

impl Network for Radio {
    fn delay(&self, message: &Message) -> Option<Duration> {
        let between = if message.from == message.to { 0 } else { 7 };
        (self.0[message.to].name() != "moon").then(|| millis(between + message.bytes / 1000))
    }

    fn lookahead(&self) -> Lookahead {
        Lookahead::new(millis(7), "the radio")
    }

    fn hosts(&self) -> Option<&Hosts> {
        Some(&self.0)
    }
}

#[test]
fn a_network_of_ones_own_can_have_hosts_and_see_sizes() {
    let config = || config().network(Radio(Hosts::new(["ship", "shore", "moon"]).unwrap()));
    let run = run_with(config(), || {
        transfer('x', "ship", "shore", 0, 3);
        transfer('y', "ship", "ship", 0, 0);
    });
    assert_eq!(run.log, ["0 y", "10 x"]);
    assert_eq!(failure_with(config(), || transfer('z', "ship", "moon", 0, 1)).0.kind(), ErrorKind::NoRoute);
    assert!(Hosts::new(["twin", "twin"]).is_err());
}

#[test]
fn look_ups_work_after_the_run_and_nothing_else_does() {
    script!(Founder { heir: Option<EchoProxy> }, fn go(&mut self) {
        self.heir = Some(spawn_on("b", Echo));
    });
    let mut sim = Simulation::new(config().network(Routed::new(line(&[1]))).cores(2)).unwrap();
    let founder = sim.setup(|| spawn_on("a", Founder::default())).unwrap();
    sim.setup(|| founder.after(millis(5)).go()).unwrap();
    let outcome = sim.run().unwrap();
    let heir = outcome.entity(founder).heir.unwrap();
    let seen = outcome.look_up(|| (host_of(founder).name(), host_of(heir).name(), now()));
    assert_eq!(seen, Ok(("a".to_owned(), "b".to_owned(), ms(5))));
    for act in [&(|| founder.go()) as &dyn Fn(), &|| _ = spawn(Echo), &|| count("late", 1)] {
        assert!(outcome.look_up(act).unwrap_err().to_string().contains("the run has ended"));
    }
}
