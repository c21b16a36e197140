//! The search for failures, on a model whose bug is known: a transfer that is applied again when it is repeated.

use ges::prelude::*;
use ges::{ErrorKind, Explore, FaultKind, sometimes};

use crate::harness::{config, scratch, time_limit};

#[entity]
struct Bank {
    remembers: bool,
    last: u32,
    balance: u32,
}

#[entity]
impl Bank {
    #[sync_network_method]
    fn deposit(&mut self, number: u32, _memo: String) {
        sometimes("a deposit is repeated", number <= self.last);
        sometimes("the bank is rich", self.balance > 1000);
        self.balance += u32::from(number > self.last || !self.remembers);
        self.last = self.last.max(number);
    }
}

#[entity]
struct Saver;

#[entity]
impl Saver {
    #[process]
    fn save(&mut self, bank: BankProxy) {
        for number in 1..=10 {
            while self.wait(bank.deferred().deposit(number, "<b>\"memo\"</b>".to_owned()).timeout(millis(50))).is_err()
            {
            }
        }
    }
}

fn model(remembers: bool) -> impl Fn(Simulation) -> ges::Result<()> + Sync {
    move |mut sim| {
        let bank = sim.setup(|| spawn(Bank { remembers, last: 0, balance: 0 }))?;
        sim.setup(|| spawn(Saver).save(bank))?;
        assert_eq!(sim.run()?.entity(bank).balance, 10, "the balance");
        Ok(())
    }
}

#[test]
fn a_bug_is_found_with_one_fault_that_repeats_it_whatever_the_threads() {
    let _limit = time_limit();
    let [one, three] = [1, 3].map(|threads| Explore::new(config()).threads(threads).search(model(false)).unwrap());
    assert_eq!(format!("{one:?}"), format!("{three:?}"));
    let violation = one.violation.unwrap();
    assert!(one.runs > 1 && violation.faults().len() == 1 && violation.error().to_string().contains("the balance"));

    let fails = |config: Config| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| model(false)(Simulation::new(config)?))).is_err()
    };
    assert_eq!([fails(violation.apply(config().cores(2))), fails(violation.apply(config()).faults([]))], [true, false]);
    let page = violation.html();
    assert!(page.contains("_memo: &lt;b&gt;&quot;memo&quot;&lt;/b&gt;") && page.contains("balance: 9 → 10"), "{page}");
}

#[test]
fn in_a_test_a_violation_is_an_error_that_says_how_to_repeat_it() {
    let _limit = time_limit();
    let error =
        Explore::new(config()).faults([FaultKind::Loss]).target("Bank").out(scratch()).run(model(false)).unwrap_err();
    let remedy = error.remedy().unwrap();
    assert!(remedy.contains(".faults([\"loss ") && remedy.contains("of Bank#1 at"), "{remedy}");
    assert!(
        std::fs::read_to_string(scratch().join("failure.html")).unwrap().contains("lost to the network's random loss")
    );
    assert!(std::fs::read_to_string(scratch().join("failure.txt")).unwrap().contains("balance: 9 → 10"));
}

#[test]
fn a_sound_model_passes_and_its_conditions_are_counted() {
    let _limit = time_limit();
    let explored = Explore::new(config()).runs(150).run(model(true)).unwrap();
    assert_eq!((explored.runs, Vec::from_iter(explored.unreached())), (150, vec!["the bank is rich"]));
    assert!((1..150).contains(&explored.sometimes["a deposit is repeated"]));
    // The first run cannot have a repeated deposit, so a later one has done something new.
    assert!((2..=150).contains(&explored.last_discovery));
    // No entity has a method for its restart, and the network has no hosts.
    assert_eq!(explored.kinds, FaultKind::ALL[1..7]);
    assert_eq!(Explore::new(config()).faults([]).runs(20).run(model(false)).unwrap().runs, 20);
    assert_eq!(Explore::new(config()).time_limit(nanos(1)).run(model(true)).unwrap().runs, 1);
}

#[test]
fn hosts_and_links_of_the_targets_fail_too() {
    let _limit = time_limit();
    let config = config().network(Routed::new(crate::harness::line(&[10, 10])));
    for kind in [FaultKind::Host, FaultKind::Link] {
        let explored = Explore::new(config.clone()).faults([kind]).search(model(false)).unwrap();
        assert!(matches!(explored.violation.unwrap().faults(), [only] if only.kind() == kind));
    }
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let search = Explore::new(config());
    for (error, cause) in [
        (search.clone().target("Bnak").run(model(true)), "did you mean \"Bank\""),
        (search.clone().faults([FaultKind::Host]).run(model(true)), "the network has no hosts"),
        (search.clone().runs(0).run(model(true)), "at least one run"),
        (search.run(|_| Ok(())), "has not run its simulation"),
    ] {
        let error = error.unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_failure_that_does_not_repeat_is_called_that() {
    let has_failed = std::sync::atomic::AtomicBool::new(false);
    let error = Explore::new(config()).run(|sim| {
        sim.run()?;
        assert!(has_failed.swap(true, std::sync::atomic::Ordering::SeqCst));
        Ok(())
    });
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Nondeterminism);
}

#[entity]
struct Witness;

#[entity]
impl Witness {
    #[process(on_restart)]
    fn boot(&mut self) {}

    #[async_network_method]
    fn say(&mut self, number: u32) {
        ges::emit(number);
    }
}

#[test]
fn a_process_that_only_a_restart_would_start_gets_a_warning() {
    for is_started in [false, true] {
        let model = |mut sim: Simulation| {
            sim.setup(|| Some(spawn(Witness)).filter(|_| is_started).map(|witness| witness.boot()))?;
            sim.run().map(drop)
        };
        let warnings = Explore::new(config()).runs(1).run(model).unwrap().warnings;
        assert_eq!(warnings.iter().any(|it| it.starts_with("`Witness.boot` runs only after a restart")), !is_started);
    }
}

#[test]
fn the_fact_whose_time_a_checker_names_is_marked_with_the_violation() {
    let no_repeats = |seen: &mut std::collections::BTreeMap<u32, Time>, fact: ges::Fact<'_, u32>| {
        let earlier = seen.insert(*fact.value, fact.time);
        earlier.map_or(Ok(()), |time| Err(ges::Error::violation(format_args!("it was said at {time}"))))
    };
    let model = |mut sim: Simulation| {
        sim.setup(|| {
            let witness = spawn(Witness);
            for (time, number) in [(1, 5), (11, 7), (12, 8), (13, 7)] {
                witness.after(secs(time)).say(number);
            }
        })?;
        sim.run().map(drop)
    };
    let explored = Explore::new(config().checker(Default::default(), no_repeats)).search(model).unwrap();
    let text = explored.violation.unwrap().text();
    let marked = text.lines().filter(|line| line.starts_with('!') && line.contains("say"));
    let times = Vec::from_iter(marked.map(|line| line.split_whitespace().nth(1).unwrap()));
    assert_eq!(times, ["11.000000000", "13.000000000"], "{text}");
}
