//! `Resource`, `Container` and `PriorityQueue`.

use ges::prelude::*;
use ges::{Container, PriorityQueue, Resource};

use crate::harness::*;

#[entity]
struct Shop {
    #[entity(volatile)]
    desk: Resource,
    #[entity(volatile)]
    tank: Container,
    #[entity(volatile)]
    mail: PriorityQueue<u32>,
}

#[entity]
impl Shop {
    #[process]
    fn visit(&mut self, name: char, priority: i64, preempts: bool, patience_ms: u64) {
        let request = self.desk.request().priority(priority);
        let Ok(claim) = self.wait(request.preempt_if(preempts).timeout(millis(patience_ms))) else {
            return log!("{name} leaves");
        };
        let outcome = self.wait(millis(10).interruptible());
        log!("{name} {outcome:?} {}", claim.is_preempted());
    }

    #[process]
    fn doze(&mut self) {
        let _claim = self.wait(self.desk.request().priority(9));
        self.delay(millis(10));
    }

    #[process]
    fn pour(&mut self, amount: f64, patience_ms: u64) {
        let transfer = if amount < 0.0 { self.tank.take(-amount) } else { self.tank.put(amount) };
        let is_done = self.wait(transfer.timeout(millis(patience_ms))).is_ok();
        log!("{amount} {is_done} {}", self.tank.level());
    }

    #[process]
    fn post(&mut self, items: Vec<(i64, u32)>) {
        items.into_iter().for_each(|(priority, item)| self.mail.push(priority, item));
    }

    #[process]
    fn fetch(&mut self, divisor: u32) {
        let item = self.wait(self.mail.pop_where(|item| item.is_multiple_of(divisor)).timeout(millis(50)));
        log!("{divisor} {:?}", item.ok());
    }

    #[process]
    fn drain(&mut self) {
        self.wait(self.tank.take(5.0));
    }

    #[process]
    fn peek(&mut self) {
        self.mail.push(0, 0);
        let _ = self.mail.try_pop_where(|_| self.mail.is_empty());
    }

    #[process(on_restart)]
    fn look(&mut self) {
        log!("{} {} {} {}", self.desk.in_use(), self.desk.waiting(), self.tank.level(), self.mail.len());
    }
}

fn shop() -> ShopProxy {
    spawn(Shop {
        desk: Resource::new("desk", 1),
        tank: Container::new("tank", 10.0, 4.0),
        mail: PriorityQueue::new("mail"),
    })
}

#[test]
fn a_resource_serves_by_priority_and_then_by_arrival_and_reports_its_use() {
    let run = run(|| {
        let shop = shop();
        for (name, priority, patience) in [('a', 5, 99), ('b', 2, 99), ('c', 1, 5), ('d', 1, 99), ('e', 2, 99)] {
            shop.visit(name, priority, false, patience);
        }
    });
    assert_eq!(
        run.log,
        ["5 c leaves", "10 a Ok(()) false", "20 d Ok(()) false", "30 b Ok(()) false", "40 e Ok(()) false"]
    );
    let metrics = run.outcome.metrics();
    let means = [
        metrics.gauge("desk_in_use").unwrap().mean(),
        metrics.gauge("desk_waiting").unwrap().mean(),
        metrics.histogram("desk_wait_s").unwrap().samples().mean(),
    ];
    assert!(
        means.into_iter().zip([1.0, 65.0 / 40.0, 0.015]).all(|(found, wanted)| (found - wanted).abs() < 1e-12),
        "{means:?}"
    );
    assert_eq!(metrics.counter("desk_gave_up"), 1);
}

#[test]
fn a_request_preempts_only_a_user_with_a_higher_number() {
    let run = run(|| {
        let shop = shop();
        shop.visit('a', 1, false, 99);
        shop.after(millis(2)).visit('b', 1, true, 99);
        shop.after(millis(4)).visit('c', 0, true, 99);
    });
    assert_eq!(run.log, ["4 a Err(Interrupted) true", "14 c Ok(()) false", "24 b Ok(()) false"]);
    assert_eq!(run.outcome.metrics().counter("desk_preemptions"), 1);
}

#[test]
fn a_preempted_user_that_works_on_gets_a_warning_unless_its_work_ends_just_then() {
    for (arrival, warns) in [(4, true), (10, false)] {
        let run = run(|| {
            let shop = shop();
            shop.doze();
            shop.after(millis(arrival)).visit('a', 0, true, 99);
        });
        assert_eq!(run.outcome.metrics().counter("desk_preemptions"), 1);
        assert_eq!(run.outcome.warnings().iter().any(|it| it.contains("has gone on without its server")), warns);
    }
}

#[test]
fn a_container_lets_no_wait_overtake_and_one_that_gives_up_makes_way() {
    let run = run(|| {
        let shop = shop();
        for (time, amount, patience) in [(0, -6.0, 5), (1, -1.0, 99), (6, 9.0, 99), (7, -2.5, 99)] {
            shop.after(millis(time)).pour(amount, patience);
        }
    });
    assert_eq!(run.log, ["5 -6 false 4", "5 -1 true 3", "7 -2.5 true 0.5", "7 9 true 9.5"]);
    let metrics = run.outcome.metrics();
    let waits = ["tank_wait_s", "tank_put_wait_s"].map(|name| metrics.histogram(name).unwrap().samples());
    assert_eq!(waits.map(|waits| (waits.count(), waits.max())), [(2, 0.004), (1, 0.001)]);
    assert_eq!(metrics.counter("tank_gave_up"), 1);
    assert!(
        failure(|| shop().pour(11.0, 1))
            .to_string()
            .contains(r#"the container "tank" has a capacity of 10, and cannot move an amount of 11"#)
    );
}

#[test]
fn each_waiter_in_turn_gets_the_first_item_that_it_wants() {
    let run = run(|| {
        let shop = shop();
        [7, 3, 2, 1].into_iter().for_each(|divisor| shop.fetch(divisor));
        shop.after(millis(1)).post(vec![(5, 6), (4, 9), (5, 8), (9, 1), (0, 5)]);
        shop.after(millis(1)).fetch(1);
        shop.after(millis(2)).look();
    });
    assert_eq!(run.log, ["1 3 Some(9)", "1 2 Some(6)", "1 1 Some(5)", "1 1 Some(8)", "2 0 0 4 1", "50 7 None"]);
}

#[test]
fn a_crash_resets_volatile_resources_and_the_driver_sees_them_as_the_run_left_them() {
    let fill = || {
        let shop = shop();
        ['a', 'b', 'c'].into_iter().for_each(|name| shop.visit(name, 0, false, 999));
        shop.pour(-3.0, 1);
        shop.post(vec![(0, 0)]);
        shop
    };
    let stopped = run_with(config().until(ms(5)), fill);
    let (_, shop) = stopped.outcome.entities::<Shop>().next().unwrap();
    assert_eq!((shop.desk.in_use(), shop.desk.waiting(), shop.tank.level(), shop.mail.try_pop()), (1, 2, 1.0, Some(0)));

    script!(
        Saboteur {},
        fn go(&mut self, shop: ShopProxy) {
            crash(shop);
            self.delay(millis(1));
            restart(shop);
        }
    );
    assert_eq!(run(|| spawn(Saboteur {}).go(fill())).log.last().unwrap(), "11 0 0 4 0");
}

#[test]
fn a_wait_for_a_container_may_outlast_the_run_and_a_filter_must_not_use_its_queue() {
    assert_eq!(run(|| shop().drain()).outcome.ending(), ges::Ending::Idle);
    assert!(failure(|| shop().peek()).to_string().contains("is used by its own filter"));
}
