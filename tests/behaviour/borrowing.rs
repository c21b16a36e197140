//! Who has an entity, and who waits for it.

use ges::prelude::*;

use crate::harness::*;

#[entity]
#[derive(Default)]
struct Desk {
    notes: Vec<u32>,
}

#[entity]
impl Desk {
    #[async_network_method]
    fn write(&mut self, name: char, for_ms: u64) {
        log!("{name} writes");
        busy(millis(for_ms));
    }

    #[async_network_method]
    fn read(&self, name: char, for_ms: u64) {
        log!("{name} reads");
        let notes = &self.notes;
        busy(millis(for_ms));
        assert!(std::ptr::eq(notes, &self.notes));
    }

    #[async_network_method]
    fn nap(&mut self, note: u32, for_ms: u64) {
        self.notes.push(note);
        self.delay(millis(for_ms));
        self.notes.push(note);
        log!("{note} sees {:?}", self.notes);
    }

    #[async_network_method]
    fn phone(&mut self, echo: EchoProxy, let_go: bool) {
        if let_go {
            self.wait(echo.deferred().echo(0, 0))
        } else {
            echo.echo(0, 0)
        };
    }
}

#[test]
fn busy_makes_a_one_at_a_time_server() {
    let run = run(|| {
        let desk = spawn(Desk::default());
        for (name, at) in [('a', 0), ('c', 2), ('b', 1)] {
            desk.after(millis(at)).write(name, 30);
        }
        desk
    });
    assert_eq!(run.log, ["0 a writes", "30 b writes", "60 c writes"]);
    let [place] = run.outcome.contention() else { panic!("{:?}", run.outcome.contention()) };
    assert_eq!((place.entity_type, place.method, place.calls, place.worst), ("Desk", "write", 2, run.handles.id()));
    assert_eq!((place.total, place.longest), (millis(29 + 58), millis(58)));
}

#[test]
fn readers_share_the_entity_and_pass_waiting_writers() {
    let run = run(|| {
        let desk = spawn(Desk::default());
        desk.read('a', 30);
        desk.after(millis(1)).write('b', 30);
        desk.after(millis(20)).read('c', 30);
        // These wait for b. Then d starts, and f with it.
        desk.after(millis(51)).read('d', 30);
        desk.after(millis(52)).write('e', 30);
        desk.after(millis(53)).read('f', 40);
    });
    assert_eq!(run.log, ["0 a reads", "20 c reads", "50 b writes", "80 d reads", "80 f reads", "120 e writes"]);
}

#[test]
fn methods_that_let_go_interleave_and_see_each_others_changes() {
    let run = run(|| {
        let desk = spawn(Desk::default());
        for (note, nap) in [(1, 40), (2, 60), (3, 20)] {
            desk.nap(note, nap);
        }
        desk.after(millis(5)).read('r', 1);
    });
    let expected = ["5 r reads", "20 3 sees [1, 2, 3, 3]", "40 1 sees [1, 2, 3, 3, 1]", "60 2 sees [1, 2, 3, 3, 1, 2]"];
    assert_eq!(run.log, expected);
}

#[test]
fn a_resumption_waits_its_turn_like_a_call() {
    let run = run(|| {
        let desk = spawn(Desk::default());
        desk.nap(1, 20);
        for (name, at) in [('a', 1), ('b', 19), ('c', 21)] {
            desk.after(millis(at)).write(name, 50);
        }
    });
    assert_eq!(run.log, ["1 a writes", "51 b writes", "101 1 sees [1, 1]", "101 c writes"]);
}

#[test]
fn a_plain_call_keeps_the_caller_and_a_deferred_one_lets_go() {
    for (let_go, expected) in [(false, "20 a writes"), (true, "1 a writes")] {
        let run = run(|| {
            let desk = spawn(Desk::default());
            desk.phone(spawn(Echo), let_go);
            desk.after(millis(1)).write('a', 0);
        });
        assert_eq!(run.log, [expected]);
    }
}
