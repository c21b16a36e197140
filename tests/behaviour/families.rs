//! Children, and entities that retire.

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

script!(
    Relative {},
    fn go(&mut self, stranger: EchoProxy) {
        let child = spawn_child(self.proxy(), Echo);
        let grandchild = spawn_child(child, Echo);
        for (name, echo) in
            [("child", child), ("grandchild", grandchild), ("friend", spawn(Echo)), ("stranger", stranger)]
        {
            self.delay(millis(100));
            echo.echo(0, 0);
            log!("{name}");
        }
    },
    #[process]
    fn adopt(&mut self, stranger: EchoProxy) {
        spawn_child(stranger, Echo);
    }
);

#[test]
fn calls_within_a_family_have_no_delay() {
    let run = run(|| spawn(Relative {}).go(spawn(Echo)));
    assert_eq!(run.log, ["100 child", "200 grandchild", "320 friend", "440 stranger"]);
    assert_eq!(failure(|| spawn(Relative {}).adopt(spawn(Echo))).kind(), ErrorKind::Misuse);
}

#[test]
fn a_family_moves_as_a_whole() {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2).placement(Placement::Manual)).unwrap();
    let family =
        || Some(spawn(Echo)).map(|parent| [parent, spawn_child(parent, Echo), spawn_child(parent, Echo)]).unwrap();
    let members = sim.setup(family).unwrap();
    let other = 1 - sim.core_of(members[0]);
    sim.migrate(members[2], other).unwrap();
    assert_eq!(members.map(|member| sim.core_of(member)), [other; 3]);
}

#[test]
fn a_retired_entity_is_freed_and_its_metrics_stay() {
    static CENSUS: Census = Census::new();
    script!(
        Mayfly {},
        fn go(&mut self, echo: EchoProxy) {
            let _guard = CENSUS.guard();
            self.proxy().timer(secs(5)).go(echo);
            self.proxy().after(secs(5)).go(echo);
            let _reply = echo.deferred().echo(0, 100);
            self.delay(secs(5));
            unreachable!();
        },
        #[sync_network_method]
        fn finish(&mut self) -> u32 {
            sample("life_s", 0.5);
            retire();
            7
        }
    );
    script!(
        Pond {},
        fn go(&mut self, echo: EchoProxy) {
            for _ in 0..20 {
                let mayfly = spawn(Mayfly {});
                mayfly.go(echo);
                count("sum", mayfly.finish().into());
            }
        }
    );
    let outcome = run(|| spawn(Pond {}).go(spawn(Echo))).outcome;
    assert_eq!((outcome.entity_count(), outcome.ending()), (2, Ending::Finished));
    assert_eq!((outcome.metrics().counter("sum"), outcome.metrics().samples("life_s").unwrap().sum()), (140, 10.0));
    // The last mayfly starts at 390 ms, and the echo that it asked for is sent at 500 ms. Its timers leave no time.
    assert_eq!(outcome.end_time(), ms(500));
    CENSUS.assert_balanced(20);
}

#[test]
fn a_call_to_a_retired_entity_is_an_error() {
    script!(
        Leaver {},
        fn go(&mut self) {
            busy(millis(50));
            retire();
        },
        #[async_network_method]
        fn visit(&mut self) {}
    );
    // While it waits in the line, and afterwards.
    for (at, failed) in [(20, 50), (80, 80)] {
        let error = failure(|| {
            let leaver = spawn(Leaver {});
            leaver.go();
            leaver.after(millis(at)).visit();
        });
        assert_eq!(
            (error.kind(), error.method(), error.time()),
            (ErrorKind::Undeliverable, Some("visit"), Some(ms(failed)))
        );
    }
}
