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
