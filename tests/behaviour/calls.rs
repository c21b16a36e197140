//! What each kind of call costs, and the order in which calls arrive.

use ges::prelude::*;
use ges::{Ending, Lookahead, Network};

use crate::harness::*;

#[test]
fn each_kind_of_call_costs_what_the_rules_say() {
    script!(
        Caller {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("async".into());
            echo.after(millis(3)).say("after".into());
            log!("plain {}", echo.echo(1, 5));
            let reply = echo.deferred().echo(2, 0);
            self.delay(millis(7));
            log!("deferred {}", self.wait(reply));
            log!("on self {}", self.double(2));
            self.proxy().note();
            self.later();
            log!("started");
        },
        #[sync_network_method]
        fn double(&self, x: u32) -> u32 {
            2 * x
        },
        #[async_network_method]
        fn note(&self) {
            log!("own proxy")
        },
        #[process]
        fn later(&self) {
            log!("process")
        }
    );

    let run = run(|| spawn(Caller {}).go(spawn(Echo)));
    let expected = [
        "10 async",
        "13 after",
        "25 plain 1",
        "45 deferred 2",
        "45 on self 4",
        "45 started",
        "45 own proxy",
        "45 process",
    ];
    assert_eq!(run.log, expected);
    // go, two says, a call with a wake-up and a reply, one with a reply, a wake-up, note and later.
    assert_eq!(run.outcome.events(), 1 + 2 + 3 + 2 + 1 + 2);
    assert_eq!((run.outcome.end_time(), run.outcome.ending()), (ms(45), Ending::Finished));
}

#[test]
fn ties_go_by_generation_then_sender_then_counter() {
    script!(
        Sender {},
        fn go(&mut self, name: char, hub: HubProxy) {
            hub.hear(format!("{name}1"));
            hub.hear(format!("{name}2"));
        }
    );
    script!(
        Hub {},
        fn go(&mut self, name: String) {
            log!("{name} again")
        },
        #[async_network_method]
        fn hear(&mut self, name: String) {
            log!("{name}");
            if name == "a1" {
                self.go(name)
            }
        }
    );
    let run = run(|| {
        let (hub, a, b) = (spawn(Hub {}), spawn(Sender {}), spawn(Sender {}));
        b.go('b', hub);
        a.go('a', hub);
    });
    assert_eq!(run.log, ["10 a1", "10 a2", "10 b1", "10 b2", "10 a1 again"]);
}

#[test]
fn until_is_exclusive_and_is_the_end_time_only_if_reached() {
    let setup = || {
        let echo = spawn(Echo);
        [1, 5].map(|at| echo.after(millis(at)).say("hello".into()))
    };
    for (until, events, end, ending) in
        [(5, 1, 5, Ending::Until), (6, 2, 5, Ending::Finished), (0, 0, 0, Ending::Until)]
    {
        let outcome = run_with(config().until(ms(until)), setup).outcome;
        assert_eq!((outcome.events(), outcome.end_time(), outcome.ending()), (events, ms(end), ending));
    }
}

#[test]
fn a_stop_takes_effect_one_lookahead_later() {
    script!(
        Stopper {},
        fn go(&mut self) {
            stop()
        }
    );
    let run = run(|| {
        let echo = spawn(Echo);
        spawn(Stopper {}).after(millis(100)).go();
        [109, 110].map(|at| echo.after(millis(at)).say("hello".into()))
    });
    assert_eq!(run.log, ["109 hello"]);
    assert_eq!((run.outcome.ending(), run.outcome.end_time()), (Ending::Stopped, ms(109)));
}

#[test]
fn arguments_of_any_size_and_alignment_arrive_whole() {
    #[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
    #[repr(align(128))]
    struct Aligned(u8);
    type Large = [[u64; 32]; 8];

    #[entity]
    struct Mirror;
    #[entity]
    impl Mirror {
        #[sync_network_method]
        fn reflect(&self, a: Aligned, b: Large, (c, d): (String, u128)) -> (Aligned, Large, String, u128) {
            (a, b, c, d)
        }
    }
    script!(
        Viewer {},
        fn go(&mut self, mirror: MirrorProxy) {
            let large = [std::array::from_fn(|at| at as u64); 8];
            let back = mirror.reflect(Aligned(7), large, ("é".repeat(99), u128::MAX));
            log!("{}", back == (Aligned(7), large, "é".repeat(99), u128::MAX));
        }
    );
    assert_eq!(run(|| spawn(Viewer {}).go(spawn(Mirror))).log, ["20 true"]);
}

#[test]
fn each_entity_has_its_own_stream_which_follows_the_seed() {
    script!(Gambler { drawn: Vec<u64> }, fn go(&mut self, draws: u32) {
        for _ in 0..draws {
            self.drawn.push(rng().random());
            self.delay(millis(15));
        }
    });
    let draws = |seed, others| {
        let run = run_with(config().seed(seed), || {
            [(spawn(Gambler::default()), others), (spawn(Gambler::default()), 3)].map(|(gambler, draws)| {
                gambler.go(draws);
                gambler
            })
        });
        run.handles.map(|gambler| run.outcome.entity(gambler).drawn.clone())
    };
    let [first, second] = draws(1, 3);
    assert_ne!(first, second);
    assert_eq!(draws(1, 50)[1], second);
    assert_ne!(draws(2, 3)[1], second);
}

#[test]
fn the_digest_sees_times_senders_methods_and_final_states() {
    script!(
        Target { value: u32 },
        fn go(&mut self) {},
        #[process]
        fn other(&mut self) {},
        #[process]
        fn relay(&mut self, to: TargetProxy) {
            to.go()
        }
    );
    let digest = |value, at, other, sender: usize| {
        let setup = || {
            let all = [0, 0, value].map(|value| spawn(Target { value }));
            all[0].relay(all[2 * (1 - sender)]);
            all[1].relay(all[2 * sender]);
            if other { all[2].after(millis(at)).other() } else { all[2].after(millis(at)).go() }
        };
        run(setup).outcome.digest()
    };
    let digests = [
        digest(0, 0, false, 0),
        digest(1, 0, false, 0),
        digest(0, 1, false, 0),
        digest(0, 0, true, 0),
        digest(0, 0, false, 1),
    ];
    assert_eq!(std::collections::BTreeSet::from(digests).len(), 5);
}

/// Ten milliseconds for each step between two ids.
struct Line(u64);

impl Network for Line {
    fn delay(&self, message: &ges::net::Message) -> Option<std::time::Duration> {
        Some(millis(10 * message.sender.as_u64().abs_diff(message.target.as_u64())))
    }

    fn lookahead(&self) -> Lookahead {
        Lookahead::new(millis(self.0), "neighbours")
    }
}

#[test]
fn a_network_of_ones_own_gives_the_delays_and_is_held_to_its_lookahead() {
    script!(
        Caller {},
        fn go(&mut self, echoes: Roster<EchoProxy>) {
            echoes.iter().for_each(|echo| log!("{}", echo.echo(0, 0)));
        }
    );
    let setup = || spawn(Caller {}).go(spawn_many(2, |_, _| Echo));
    let run = run_with(config().network(Line(10)), setup);
    assert_eq!(run.log, ["20 0", "60 0"]);
    assert_eq!(run.outcome.lookahead().to_string(), "10ms, limited by neighbours");
    assert!(failure_with(config().network(Line(11)), setup).0.to_string().contains("below its lookahead"));
}

#[test]
fn a_roster_knows_its_members_also_when_made_at_run_time() {
    script!(Link { next: Option<LinkProxy> }, fn go(&mut self, hops: u32) {
        count("hops", 1);
        if hops > 0 { self.next.unwrap().go(hops - 1) }
    },
    #[process] fn build(&mut self) {
        let ring = spawn_many(5, |at, ring| Link { next: Some(ring.at((at + 1) % 5)) });
        log!("{:?} {:?} {:?}", ring.position(ring.at(3)), ring.position(self.proxy()), ring.get(5));
        ring.at(0).go(11);
    });
    let run = run(|| spawn(Link::default()).build());
    assert_eq!(run.log, ["0 Some(3) None None"]);
    assert_eq!((run.outcome.metrics().counter("hops"), run.outcome.end_time()), (12, ms(120)));
    assert_eq!(run.outcome.entities::<Link>().count(), 6);
}
