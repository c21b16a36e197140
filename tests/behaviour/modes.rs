//! The modes of a proxy combine.

use ges::prelude::*;

use crate::harness::*;

script!(
    Machine { beats: u32 },
    fn go(&mut self) {
        self.beats += 1;
        log!("beat");
        if self.beats == 3 {
            last_round();
        }
    }
);

script!(
    Operator {},
    fn go(&mut self, machine: MachineProxy, way: u8) {
        crash(machine);
        match way {
            0 => machine.after(millis(5)).restarted().go(),
            1 => machine.restarted().after(millis(2)).after(millis(3)).go(),
            2 => machine.after(millis(5)).restarted().every(millis(100)).go(),
            _ => machine.every(millis(100)).restarted().after(millis(5)).go(),
        }
    }
);

#[test]
fn a_restart_can_come_later_and_repeat() {
    let log = |way| run(|| spawn(Operator {}).go(spawn(Machine::default()), way)).log;
    assert_eq!([log(0), log(1)], [["15 beat"]; 2]);
    assert_eq!([log(2), log(3)], [["15 beat", "115 beat", "215 beat"]; 2]);
}

#[test]
fn an_entity_can_plan_its_own_restart() {
    script!(
        Phoenix {},
        fn go(&mut self, is_reborn: bool) {
            log!("{is_reborn}");
            if !is_reborn {
                self.proxy().after(millis(7)).restarted().go(true);
                crash(self.proxy());
            }
        }
    );
    assert_eq!(run(|| spawn(Phoenix {}).go(false)).log, ["0 false", "7 true"]);
}

#[test]
fn after_delays_a_deferred_call_a_timer_and_a_repeated_call() {
    script!(
        Planner {},
        fn go(&mut self, echo: EchoProxy, machine: MachineProxy) {
            machine.after(millis(1)).every(millis(100)).go();
            let timer = echo.after(millis(2)).timer(millis(3)).say("timer".into());
            let answer = self.wait(echo.after(millis(30)).deferred().echo(7, 0));
            log!("{answer} {}", timer.is_pending());
        }
    );
    let run = run(|| spawn(Planner {}).go(spawn(Echo), spawn(Machine::default())));
    assert_eq!(run.log, ["11 beat", "15 timer", "50 7 false", "111 beat", "211 beat"]);
}
