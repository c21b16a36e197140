//! Spawns, retirements, stops and changes to the world in expanded calls.

use std::time::Duration;

use ges::prelude::*;
use ges::{Ending, ErrorKind};
use ges_runtime::ConfigInternals;

use crate::expanded;
use crate::harness::*;

script!(
    Observer {},
    fn go(&mut self, times_ms: Vec<u64>) {
        for time_ms in times_ms {
            self.wait(ms(time_ms));
            let is_known = |name: &&str| lookup::<EchoProxy>(name).is_some();
            let names: Vec<&str> = ["early", "late", "plain"].into_iter().filter(is_known).collect();
            log!("{}, {} leaving", names.join(" "), group::<LeaverProxy>("leaving").len());
        }
    }
);

expanded!(
    Leaver {},
    fn go(&mut self, echo: EchoProxy) {
        retire();
        echo.say("farewell".into());
        ges::extend(millis(5));
    }
);

expanded!(
    Founder {},
    fn go(&mut self) {
        spawn(Echo).say("stranger".into());
        spawn_child(self.proxy(), Echo).say("child".into());
    },
    #[async_network_method(duration = millis(50))]
    fn found_on(&mut self, host: String) {
        spawn_on(host.as_str(), Port).take(1000, 'x');
    }
);

#[test]
fn a_call_to_a_new_entity_leaves_at_the_end() {
    assert_eq!(run(|| spawn(Founder {}).go()).log, ["50 child", "60 stranger"]);
    let config: Config = config().network(Routed::new(line(&[10, 10])));
    assert_eq!(run_with(config, || spawn_on("a", Founder {}).found_on("c".into())).log, ["71 x"]);
}

#[test]
fn a_name_shows_one_lookahead_after_the_end_as_it_was_known() {
    expanded!(
        Registrar {},
        fn go(&mut self, echo: EchoProxy) {
            register("early", echo);
            ges::extend(millis(20));
            register("late", echo);
        },
        #[async_network_method]
        fn plain(&mut self, echo: EchoProxy) {
            register("plain", echo);
        }
    );
    let run: Run<()> = run(|| {
        let (registrar, echo): (RegistrarProxy, EchoProxy) = (spawn(Registrar {}), spawn(Echo));
        registrar.go(echo);
        registrar.plain(echo);
        spawn(Observer {}).go(vec![10, 59, 60, 79, 80]);
    });
    let seen: [&str; 5] = ["10 plain", "59 plain", "60 early plain", "79 early plain", "80 early late plain"];
    assert_eq!(run.log, seen.map(|names| format!("{names}, 0 leaving")));
}

#[test]
fn a_retired_entity_still_sends_and_leaves_its_groups_one_lookahead_after_the_end() {
    let routed: Config = config().network(Routed::new(line(&[10])));
    // The lookahead of a flow network is half of the least latency.
    let flows: Config = config().network(Flows::cm02(line(&[10])));
    for (config, gone_ms) in [(config(), 55 + 10), (routed, 55 + 10), (flows, 55 + 5)] {
        let run: Run<()> = run_with(config, || {
            let leaver: LeaverProxy = spawn(Leaver {});
            join_group("leaving", leaver);
            leaver.go(spawn(Echo));
            spawn(Observer {}).go(vec![gone_ms - 1, gone_ms]);
        });
        let (farewells, looks): (Vec<String>, Vec<String>) =
            run.log.into_iter().partition(|line| line.ends_with("farewell"));
        assert_eq!(looks, [format!("{} , 1 leaving", gone_ms - 1), format!("{gone_ms} , 0 leaving")]);
        // On a link, the bytes of the text take some microseconds more.
        assert!(farewells.len() == 1 && farewells[0].starts_with("65"), "{farewells:?}");
    }
}

#[test]
fn an_entity_that_retires_is_gone_for_calls_within_the_span() {
    let error: ges::Error = failure(|| {
        let (leaver, echo): (LeaverProxy, EchoProxy) = (spawn(Leaver {}), spawn(Echo));
        leaver.go(echo);
        leaver.after(millis(20)).go(echo);
    });
    assert_eq!((error.kind(), error.time()), (ErrorKind::Undeliverable, Some(ms(20))), "{error}");
}

#[test]
fn a_stop_takes_effect_one_lookahead_after_the_end() {
    expanded!(
        Stopper {},
        fn go(&mut self) {
            ges::extend(millis(5));
            stop();
        }
    );
    for (delay, last) in [(millis(10), ms(64) + nanos(999_999)), (Duration::ZERO, ms(55))] {
        let run: Run<()> = run_with(config().network(ConstantDelay::new(delay)), || {
            spawn(Stopper {}).go();
            let echo: EchoProxy = spawn(Echo);
            echo.after(last - Time::ZERO).say("runs".into());
            echo.after(last - Time::ZERO + nanos(1)).say("never".into());
        });
        assert_eq!((run.outcome.ending(), run.outcome.end_time()), (Ending::Stopped, last));
        assert_eq!(run.log.len(), 1);
    }
}

#[test]
fn a_partition_begins_one_lookahead_after_the_end() {
    expanded!(
        Cutter {},
        fn go(&mut self, one: PortProxy, other: PortProxy) {
            let _cut: Partition = partition([one], [other]);
        }
    );
    let run: Run<()> = run(|| {
        let [one, other]: [PortProxy; 2] = [spawn(Port), spawn(Port)];
        spawn(Cutter {}).go(one, other);
        one.after(millis(49)).send(other, 0, 'a');
        one.after(millis(50)).send(other, 0, 'b');
    });
    assert_eq!(run.log, ["59 a"]);
}

#[test]
fn a_crash_within_the_span_loses_only_the_calls_to_the_entity_itself() {
    expanded!(
        Victim {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("sent".into());
            self.proxy().remind();
        },
        #[async_network_method]
        fn remind(&self) {
            log!("never");
        }
    );
    script!(
        Saboteur {},
        fn go(&mut self, victim: VictimProxy) {
            crash(victim);
            restart(victim);
        }
    );
    let run: Run<()> = run(|| {
        let victim: VictimProxy = spawn(Victim {});
        victim.go(spawn(Echo));
        spawn(Saboteur {}).go(victim);
    });
    assert_eq!(run.log, ["60 sent"]);
}

/// The answer stays in the store of its core, so the entity cannot be lent, although it has no stack.
#[test]
fn an_entity_with_a_forgotten_reply_sees_no_later_name_on_a_network_with_no_delay() {
    expanded!(
        Forgetful { seen: u32 },
        fn go(&mut self, name: String) {
            self.seen += u32::from(lookup::<EchoProxy>(&name).is_some());
        },
        #[async_network_method]
        fn forget(&mut self, echo: EchoProxy) {
            std::mem::forget(echo.deferred().echo(0, 0));
        }
    );
    script!(
        Namer {},
        fn go(&mut self, name: String, echo: EchoProxy) {
            register(&name, echo);
            let _is_known: bool = lookup::<EchoProxy>(&name).is_some();
        }
    );
    let _limit = time_limit();
    let config: Config = config().network(ConstantDelay::new(Duration::ZERO)).cores(2).eager_pool(true);
    let mut sim: Simulation = Simulation::new(config).unwrap();
    let setup = || {
        let (forgetful, namer, echo) = (spawn(Forgetful::default()), spawn(Namer {}), spawn(Echo));
        forgetful.forget(echo);
        for round in 1..=100 {
            forgetful.after(millis(100 * round)).go(round.to_string());
            namer.after(millis(100 * round + 1)).go(round.to_string(), echo);
        }
        forgetful
    };
    let forgetful: ForgetfulProxy = sim.setup(setup).unwrap();
    assert_eq!(sim.run().unwrap().entity(forgetful).seen, 0);
}
