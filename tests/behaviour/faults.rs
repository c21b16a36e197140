//! Crashes, partitions, loss and jitter.

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

script!(
    Store {
        disk: u32,
        #[entity(volatile)]
        cache: u32
    },
    fn go(&mut self) {
        log!("boot {} {}", self.disk, self.cache);
        self.proxy().timer(millis(300)).alarm();
        self.proxy().after(millis(300)).alarm();
    },
    #[async_network_method]
    fn alarm(&mut self) {
        log!("alarm")
    },
    #[async_network_method]
    fn put(&mut self, for_ms: u64) {
        self.disk += 1;
        self.cache += 1;
        busy(millis(for_ms));
    },
    #[sync_network_method]
    fn get(&self) -> u32 {
        self.disk
    }
);

#[test]
fn a_crash_loses_all_but_the_durable_fields() {
    script!(
        Admin {},
        fn go(&mut self, store: StoreProxy) {
            store.go();
            // The first is under way at the crash, and the second waits for it.
            (0..2).for_each(|_| store.put(500));
            self.delay(millis(50));
            crash(store);
            store.put(0);
            log!("{:?}", self.wait(store.deferred().get().timeout(millis(50))));
            store.restarted().go();
            log!("{}", store.get());
            self.delay(millis(500));
            crash(store);
            restart(store);
            log!("{}", store.get());
        }
    );
    let run = run(|| spawn(Admin {}).go(spawn(Store::default())));
    assert_eq!(
        run.log,
        ["10 boot 0 0", "100 Err(TimedOut)", "110 boot 1 0", "120 1", "410 alarm", "410 alarm", "640 1"]
    );
    assert_eq!((run.outcome.lost_messages(), run.outcome.ending()), (2, Ending::Finished));
}

#[test]
fn a_call_that_can_never_be_answered_is_reported() {
    script!(
        Trusting {},
        fn go(&mut self, echo: EchoProxy, way: u8) {
            match way {
                0 => crash(echo),
                1 => self.proxy().after(millis(20)).strike(echo),
                _ => drop(partition_one_way([echo], [self.proxy()])),
            }
            self.wait(echo.deferred().echo(0, 100));
        },
        #[process]
        fn strike(&self, echo: EchoProxy) {
            crash(echo)
        },
        #[process]
        fn tick(&self) {}
    );
    for way in 0..3 {
        let error = failure(|| spawn(Trusting {}).go(spawn(Echo), way));
        assert_eq!(
            (error.kind(), error.method(), error.time()),
            (ErrorKind::Undeliverable, Some("go"), Some(Time::ZERO))
        );
        assert!(error.to_string().contains("Echo#2.echo can never be answered"), "{error}");
    }
    // At a time limit, a reply that is still on its way is no error.
    let setup = || {
        spawn(Trusting {}).go(spawn(Echo), 2);
        spawn(Trusting {}).every(millis(1)).tick();
    };
    assert_eq!(run_with(config().until(ms(115)), setup).outcome.ending(), Ending::Until);
    assert_eq!(failure_with(config().until(ms(125)), setup).0.kind(), ErrorKind::Undeliverable);
}

#[test]
fn a_partition_drops_what_would_arrive_while_it_lasts() {
    script!(
        Talker {},
        fn go(&mut self, name: char, other: TalkerProxy) {
            other.hear(name)
        },
        #[async_network_method]
        fn hear(&self, name: char) {
            log!("{name}")
        },
        #[process]
        fn split(&mut self, a: TalkerProxy, b: TalkerProxy, both_ways: bool) {
            let cut: Partition = if both_ways { partition([a.id()], [b]) } else { partition_one_way([a], [b]) };
            self.delay(millis(40));
            if both_ways { repair_all() } else { cut.repair() }
        }
    );
    // The cut lasts from 30 ms to 70 ms, and calls arrive every 20 ms from 10 ms on.
    let log = |both_ways| {
        let setup = || {
            let [a, b, operator] = [(); 3].map(|()| spawn(Talker {}));
            a.every(millis(20)).go('a', b);
            b.every(millis(20)).go('b', a);
            operator.after(millis(20)).split(a, b, both_ways);
        };
        run_with(config().until(ms(80)), setup).log
    };
    assert_eq!(log(true), ["10 a", "10 b", "70 a", "70 b"]);
    assert_eq!(log(false), ["10 a", "10 b", "30 b", "50 b", "70 a", "70 b"]);
}

script!(
    Radio {},
    fn go(&mut self, other: RadioProxy) {
        (0..10_000).for_each(|_| other.receive());
        self.proxy().receive_own();
    },
    #[async_network_method]
    fn receive(&self) {
        sample("arrival_ms", now().as_secs_f64() * 1e3)
    },
    #[async_network_method]
    fn receive_own(&self) {
        log!("own")
    }
);

#[test]
fn loss_and_jitter_have_their_distributions_and_follow_the_seed() {
    let setup = || spawn(Radio {}).go(spawn(Radio {}));
    let faulty = config().loss(0.3).jitter(millis(12));
    let run = run_with(faulty.clone(), setup);
    let arrivals = run.outcome.metrics().samples("arrival_ms").unwrap();
    // Within four standard deviations of a binomial count, and of the mean of uniform values with variance 12.
    assert!((arrivals.count() as f64 - 7000.0).abs() < 4.0 * (10_000.0_f64 * 0.3 * 0.7).sqrt());
    assert!((arrivals.mean() - 16.0).abs() < 4.0 * (12.0_f64 / 7000.0).sqrt());
    assert!(arrivals.min() >= 10.0 && arrivals.max() <= 22.0 && (arrivals.variance() - 12.0).abs() < 1.0);
    assert_eq!((arrivals.count() + run.outcome.lost_messages(), &run.log[..]), (10_000, &["0 own".to_owned()][..]));
    assert_ne!(run_with(faulty.seed(1), setup).outcome.digest(), run.outcome.digest());

    let all_lost = run_with(config(), || (set_loss(1.0), setup())).outcome;
    assert_eq!(all_lost.lost_messages(), 10_000);
}

#[test]
fn a_gauge_has_no_level_while_its_entity_is_down_and_only_a_crashed_entity_restarts() {
    script!(
        Lamp {},
        fn go(&mut self) {
            log!("on");
            gauge("lit", 1.0);
        },
        #[process]
        fn flick(&mut self, lamp: LampProxy) {
            lamp.go();
            self.delay(millis(100));
            crash(lamp);
            self.delay(millis(300));
            (0..2).for_each(|_| lamp.restarted().go());
            self.delay(millis(610));
        }
    );
    let run = run(|| spawn(Lamp {}).flick(spawn(Lamp {})));
    assert_eq!(run.log, ["10 on", "410 on"]);
    assert_eq!(run.outcome.metrics().gauge("lit").unwrap().integral(), 0.7);
}

#[test]
fn the_error_for_a_lost_call_names_the_fault() {
    script!(
        Asker {},
        fn go(&mut self, echo: EchoProxy) {
            // Earlier losses of the same method, which have a timeout, must not be blamed.
            let cut = partition([echo.id()], [self.proxy().id()]);
            self.delay(millis(20));
            assert!(self.wait(echo.deferred().echo(1, 0).timeout(millis(30))).is_err());
            cut.repair();
            self.delay(millis(50));
            // It leaves at 100 ms, is served from 110 to 130, and is back at 140.
            echo.echo(1, 20);
        }
    );
    script!(
        Saboteur {},
        fn go(&mut self, asker: AskerProxy, echo: EchoProxy, fault: String) {
            match &*fault {
                "crash" => crash(echo),
                "partition" => _ = partition([asker.id()], [echo.id()]),
                "loss" => set_loss(1.0),
                _ => ges::net::link("a-b").unwrap().fail(),
            }
        }
    );
    for (fault, at_ms, wanted) in [
        ("crash", 80, "the call was lost to a crash of that entity"),
        ("crash", 105, "the call had arrived, and was lost to a crash of that entity"),
        ("partition", 80, "the call was lost to a partition"),
        ("partition", 115, "the reply was lost to a partition"),
        ("loss", 115, "the reply was lost to the network's random loss"),
        ("link", 80, "the call was lost to a link that was down"),
    ] {
        let setup = || {
            let (asker, echo) = (spawn_on("a", Asker {}), spawn_on("b", Echo));
            asker.go(echo);
            spawn_on("a", Saboteur {}).after(millis(at_ms)).go(asker, echo, fault.into());
        };
        let config = config().network(Routed::new(line(&[10])));
        let (error, _) = failure_with(config.clone(), setup);
        assert!(error.to_string().contains(wanted), "{fault} at {at_ms}: {error}");

        let mut sim = Simulation::new(config.clone().cores(2).journals(true)).unwrap();
        sim.setup(setup).unwrap();
        sim.run_until(ms(200)).and_then(|()| sim.checkpoint(scratch())).unwrap();
        assert_eq!(Simulation::restore(config, scratch()).unwrap().run().unwrap_err(), error);
    }
}
