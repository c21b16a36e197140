//! Computations, disks, power states and energy.

use ges::net::{HostInfo, Power, Profile};
use ges::prelude::*;
use ges::{compute, disk, set_pstate};

use crate::harness::*;

/// The hosts `a` and `b`, 10 ms apart. A flop takes a core a millisecond, or two in the second power state, and so does a byte
/// that is read or written.
pub fn machines(change: impl Fn(HostInfo) -> HostInfo) -> Topology {
    let equip = |_, host: HostInfo| {
        let host = host.with_speeds([1000.0, 500.0], 0).with_cores(2).with_disk("ssd", 1000.0, 500.0);
        change(host.with_power([Power::new(10.0, 20.0, 40.0), Power::new(5.0, 6.0, 8.0)], 1.0))
    };
    line(&[10]).map_hosts(equip).unwrap()
}

fn on_machines() -> Config {
    config().network(Routed::new(machines(|host| host)))
}

script!(
    Job {},
    fn go(&mut self, flops: f64) {
        self.wait(compute(flops));
        log!("{flops}");
    }
);

#[test]
fn computations_of_all_entities_of_a_host_share_its_cores() {
    let run = run_with(on_machines(), || {
        [20.0, 40.0, 41.0, 0.0].into_iter().for_each(|flops| spawn_on("a", Job {}).go(flops));
        spawn_on("b", Job {}).go(25.0);
    });
    assert_eq!(run.log, ["0 0", "25 25", "30 20", "50 40", "51 41"]);
    // Host `a` is full for 50 ms and half full for one, and `b` is half full for 25 ms and then idle.
    let joules = Vec::from_iter(run.outcome.energy().by_host().map(|(name, joules)| format!("{name} {joules:.6}")));
    assert_eq!(joules, ["a 2.030000", "b 1.010000"]);
    assert!((run.outcome.metrics().samples("energy_j").unwrap().mean() - 3.04).abs() < 1e-9);
}

#[test]
fn a_wait_that_gives_up_frees_its_share_and_one_for_a_reference_does_not() {
    script!(
        Impatient {},
        fn go(&mut self) {
            log!("{:?}", self.wait(compute(1000.0).timeout(millis(30))));
            let mut work = compute(50.0);
            log!("{:?}", self.wait((&mut work).timeout(millis(15))));
            self.delay(millis(15));
            log!("{} {:.3}", work.is_done(), busy(work.cancel()));
        }
    );
    let run = run_with(on_machines(), || {
        spawn_on("a", Impatient {}).go();
        [50.0, 50.0].into_iter().for_each(|flops| spawn_on("a", Job {}).go(flops));
    });
    assert_eq!(run.log, ["30 Err(TimedOut)", "45 Err(TimedOut)", "60 false 30.000", "70 50", "70 50"]);
}

#[test]
fn the_work_of_an_entity_that_crashes_or_is_killed_ends_with_it() {
    script!(
        Killer {},
        fn go(&mut self, other: JobProxy) {
            let victim = start(self).work();
            self.delay(millis(20));
            crash(other);
            self.delay(millis(20));
            victim.kill();
        },
        #[process]
        fn work(&mut self) {
            self.wait(compute(1e6));
        }
    );
    let run = run_with(on_machines(), || {
        let crashed = spawn_on("a", Job {});
        crashed.go(1e6);
        spawn_on("a", Killer {}).go(crashed);
        [50.0, 50.0].into_iter().for_each(|flops| spawn_on("a", Job {}).go(flops));
    });
    // The last two have a half of a core for 20 ms, and two thirds for as long.
    let end = run.outcome.end_time().as_nanos();
    assert!(run.log.len() == 2 && end.abs_diff(66_666_667) < 1000, "{:?}", run.log);
}

#[test]
fn a_power_state_and_a_profile_change_the_speed_of_the_work_that_is_left() {
    script!(
        Governor {},
        fn go(&mut self) {
            self.delay(millis(10));
            set_pstate(1);
        }
    );
    let halved = Profile::new([(ms(20), 0.5), (ms(40), 0.0)]).unwrap().repeating(millis(30)).unwrap();
    let network = Routed::new(machines(|host| host.with_speed_profile(halved.clone())));
    let run = run_with(config().network(network), || {
        spawn_on("a", Governor {}).go();
        spawn_on("a", Job {}).go(10.0 + 5.0 + 5.0 + 5.0 + 1.0);
    });
    assert_eq!(run.log, ["84 26"]);
}

#[test]
fn reads_and_writes_share_a_disk_and_leave_the_processor_alone() {
    script!(
        Copier {},
        fn go(&mut self) {
            let ssd = disk("ssd").unwrap();
            let (write, read) = (ssd.write(10), ssd.read(30));
            busy(write);
            log!("written");
            busy(read);
            log!("read");
        }
    );
    let run = run_with(on_machines(), || {
        spawn_on("a", Copier {}).go();
        spawn_on("a", Job {}).go(25.0);
    });
    assert_eq!(run.log, ["20 written", "25 25", "40 read"]);
}

#[test]
fn each_misuse_has_its_cause() {
    script!(
        Wrong {},
        fn go(&mut self, case: usize) {
            match case {
                0 => busy(compute(f64::NAN)),
                1 => set_pstate(2),
                2 => busy(ges::Disk::of(host("b").unwrap(), "ssd").unwrap().read(1)),
                _ => panic!("{}", disk("sdd").unwrap_err()),
            }
        }
    );
    for (case, wanted) in
        ["`compute` was given NaN", "has 2 power states", "a disk of another host", "did you mean \"ssd\""]
            .into_iter()
            .enumerate()
    {
        let (error, _) = failure_with(on_machines(), || spawn_on("a", Wrong {}).go(case));
        assert!(error.to_string().contains(wanted), "{error}");
    }
    let backwards = Routed::new(line(&[1]).map_hosts(|_, host| host.with_speed(-1.0)).unwrap());
    let (error, _) = failure_with(config().network(backwards), || spawn_on("a", Job {}).go(1.0));
    assert!(error.to_string().contains("computes at a speed of -1"), "{error}");
    assert!(failure(|| spawn(Job {}).go(1.0)).to_string().contains("host"));
    assert!(
        line(&[1])
            .map_hosts(|_, host| host.with_disk("d", 0.0, 1.0))
            .unwrap_err()
            .to_string()
            .contains("bandwidths above 0")
    );
}
