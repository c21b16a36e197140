//! Semaphores and queues.

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

script!(
    Garage { bays: Semaphore },
    fn go(&mut self, name: char, bays: usize, patience_ms: u64) {
        match self.wait(self.bays.acquire_many(bays).timeout(millis(patience_ms))) {
            Ok(_permit) => {
                log!("{name} in");
                self.delay(millis(100));
            }
            Err(_) => log!("{name} leaves"),
        }
    }
);

#[test]
fn permits_go_out_in_order_and_a_waiter_that_times_out_takes_none() {
    let run = run(|| {
        let garage = spawn(Garage { bays: Semaphore::new(2) });
        // c cannot pass b, but gets in as soon as b has left.
        for (name, bays, ms) in [('a', 1, 999), ('b', 2, 30), ('c', 1, 999), ('d', 2, 999), ('e', 1, 999)] {
            garage.go(name, bays, ms);
        }
        garage
    });
    assert_eq!(run.log, ["0 a in", "30 b leaves", "30 c in", "130 d in", "230 e in"]);
    assert_eq!(run.outcome.entity(run.handles).bays.available(), 2);
}

#[test]
fn a_permit_that_a_killed_waiter_was_about_to_get_goes_to_the_next() {
    script!(
        Booth { seat: Semaphore },
        fn go(&mut self) {
            let [first, _] = ['a', 'b'].map(|name| start(self).sit(name));
            self.delay(millis(20));
            self.seat.release(1);
            first.kill();
        },
        #[process]
        fn sit(&mut self, name: char) {
            self.wait(self.seat.acquire()).keep();
            log!("{name} sits");
        }
    );
    let run = run(|| Some(spawn(Booth::default())).inspect(|booth| booth.go()).unwrap());
    assert_eq!((run.log, run.outcome.entity(run.handles).seat.available()), (vec!["20 b sits".to_owned()], 0));
}

#[test]
fn semaphores_taken_in_opposite_orders_are_a_deadlock() {
    script!(
        Table { forks: [Semaphore; 2] },
        fn go(&mut self, first: usize) {
            let _first = self.wait(self.forks[first].acquire());
            self.delay(millis(1));
            let _second = self.wait(self.forks[1 - first].acquire());
        }
    );
    let error = failure(|| {
        let table = spawn(Table { forks: [1, 1].map(Semaphore::new) });
        [0, 1].map(|first| table.go(first))
    });
    assert!(error.kind() == ErrorKind::Deadlock && error.to_string().contains("semaphore"), "{error}");
}

script!(Belt { items: Queue<u32> }, fn go(&mut self) {
    for item in 1..=4 {
        self.wait(self.items.put(item));
        log!("put {item}");
    }
},
#[process] fn take(&mut self) {
    loop {
        log!("got {}", self.wait(self.items.pop()));
        self.delay(millis(20));
    }
},
#[process] fn peek(&mut self) { log!("{:?}", self.wait(self.items.pop().timeout(millis(5)))) });

#[test]
fn a_bounded_queue_holds_back_its_producer_and_a_timed_out_pop_takes_nothing() {
    let run = run(|| {
        let belt = spawn(Belt { items: Queue::bounded(2) });
        belt.peek();
        belt.after(millis(10)).go();
        belt.after(millis(50)).take();
    });
    let expected = [
        "5 Err(TimedOut)",
        "10 put 1",
        "10 put 2",
        "50 got 1",
        "50 put 3",
        "70 got 2",
        "70 put 4",
        "90 got 3",
        "110 got 4",
    ];
    assert_eq!(run.log, expected);
    assert_eq!(run.outcome.ending(), Ending::Idle);
}

#[test]
fn processes_that_wake_each_other_for_ever_with_no_event_are_reported() {
    script!(Rally { sides: [Queue<()>; 2], turn: usize }, fn go(&mut self, side: usize, by_queue: bool) {
        loop {
            self.sides[1 - side].push(());
            self.turn = 1 - side;
            if by_queue { self.wait(self.sides[side].pop()) } else { self.wait_until(|rally| rally.turn == side) }
        }
    });
    for by_queue in [true, false] {
        let setup = || Some(spawn(Rally::default())).map(|rally| [0, 1].map(|side| rally.go(side, by_queue)));
        assert_eq!(failure_with(config().zero_delay_limit(1000), setup).0.kind(), ErrorKind::Limit);
    }
}

#[test]
fn the_driver_sees_a_semaphore_as_the_model_does() {
    script!(
        Branch { tellers: Semaphore },
        fn go(&mut self) {
            let _teller = self.wait(self.tellers.acquire());
            self.delay(secs(10));
        }
    );
    let figures = |branch: &Branch| (branch.tellers.available(), branch.tellers.waiting());
    for (permits, wanted) in [(2, (0, 3)), (7, (2, 0))] {
        let setup = || {
            let branch = spawn(Branch { tellers: Semaphore::new(permits) });
            (0..5).for_each(|_| branch.go());
            branch
        };
        let run = run_with(config().until(ms(50)), setup);
        assert_eq!(figures(run.outcome.entity(run.handles)), wanted);
        let seen = crate::ranks::on_ranks(2, None, |_, config| {
            let mut sim = Simulation::new(config.until(ms(50))).unwrap();
            let branch = sim.setup(setup).unwrap();
            sim.run_until(ms(20)).unwrap();
            [figures(&sim.inspect(branch).unwrap()), figures(sim.run().unwrap().entity(branch))]
        });
        assert_eq!(seen.concat(), [wanted; 4]);
    }
}

#[test]
fn a_crash_keeps_the_bound_of_a_volatile_queue_and_the_size_of_a_volatile_semaphore() {
    script!(
        Linecard {
            #[entity(volatile)]
            buffer: Queue<u32>,
            #[entity(volatile)]
            ports: Semaphore
        },
        fn go(&mut self) {
            let packets = (0..100).filter(|&packet| self.buffer.try_push(packet).is_ok()).count();
            let ports = (0..100).filter_map(|_| self.ports.try_acquire().map(Permit::keep)).count();
            log!("{packets} packets, {ports} ports");
        },
        #[process]
        fn fail(&mut self) {
            self.proxy().after(millis(10)).restarted().go();
            crash(self.proxy());
        }
    );
    let run = run(|| {
        let card = spawn(Linecard { buffer: Queue::bounded(4), ports: Semaphore::new(3) });
        card.go();
        card.after(millis(90)).fail();
    });
    assert_eq!(run.log, ["0 4 packets, 3 ports", "100 4 packets, 3 ports"]);
}

#[test]
fn a_semaphore_or_a_queue_cannot_leave_its_entity_while_it_is_in_use() {
    script!(
        Lender { permits: Semaphore, items: Queue<u8> },
        fn go(&mut self, other: LenderProxy, way: u8) {
            self.permits.release(2);
            let permit = self.permits.try_acquire();
            let _pop = self.items.pop();
            match way {
                0 => other.take(vec![std::mem::take(&mut self.permits)]),
                1 => _ = spawn(Lender { items: std::mem::take(&mut self.items), ..Lender::default() }),
                _ => {
                    drop(permit);
                    other.take(vec![std::mem::take(&mut self.permits)]);
                }
            }
        },
        #[async_network_method]
        fn take(&mut self, all: Vec<Semaphore>) {
            log!("{}", all[0].available());
        }
    );
    let setup = |way| spawn(Lender::default()).go(spawn(Lender::default()), way);
    for (way, name) in [(0, "`Semaphore`"), (1, "`Queue`")] {
        let error = failure(|| setup(way));
        assert!(error.kind() == ges::ErrorKind::Misuse && error.to_string().contains(name), "{error}");
    }
    assert_eq!(run(|| setup(2)).log, ["10 2"]);
}

#[test]
fn the_processes_of_one_entity_can_pass_a_semaphore_in_use_to_each_other() {
    script!(
        Pooler {},
        fn go(&mut self, pool: std::sync::Arc<Semaphore>, left: u8) {
            let _permit = self.wait(pool.acquire());
            if left > 0 {
                self.go(pool.clone(), left - 1);
            }
            self.delay(millis(10));
        }
    );
    let mut sim = Simulation::new(config()).unwrap();
    sim.setup(|| spawn(Pooler {}).go(Semaphore::new(1).into(), 2)).unwrap();
    assert_eq!(sim.run().unwrap().end_time(), ms(30));
}
