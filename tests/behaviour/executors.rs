//! Which threads run the cores. The harness holds every executor to the one result.

use std::collections::HashSet;
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use ges::ErrorKind;
use ges::prelude::*;
use ges_runtime::{ConfigInternals, ExecutorKind};

use crate::harness::*;
use crate::ranks::on_ranks;

fn single(config: Config) -> Config {
    config.executor(ExecutorKind::Single).protocol(Protocol::Window)
}

#[test]
fn each_core_has_a_thread_or_all_share_one_and_none_is_the_drivers() {
    static THREADS: Mutex<Vec<ThreadId>> = Mutex::new(Vec::new());
    script!(
        Probe {},
        fn go(&mut self) {
            THREADS.lock().unwrap().push(thread::current().id());
        }
    );
    let _limit = time_limit();
    for (config, expected) in [(config().protocol(Protocol::Window), 3), (single(config()), 1)] {
        let mut sim = Simulation::new(config.cores(3)).unwrap();
        sim.setup(|| [(); 3].map(|()| spawn(Probe {}).go())).unwrap();
        assert_eq!(sim.run().unwrap().events_per_core(), [1, 1, 1]);
        let threads: HashSet<ThreadId> = THREADS.lock().unwrap().drain(..).collect();
        assert_eq!(threads.len(), expected);
        assert!(!threads.contains(&thread::current().id()));
    }
}

#[test]
fn one_thread_refuses_the_protocols_under_which_cores_wait_for_each_other() {
    for &protocol in Protocol::ALL {
        let refusal = Simulation::new(single(config()).cores(2).protocol(protocol)).err();
        let can_run = matches!(protocol, Protocol::Window | Protocol::Btb);
        assert_eq!(refusal.map(|error| error.kind()), (!can_run).then_some(ErrorKind::Input), "{protocol}");
    }
}

#[test]
fn one_thread_refuses_several_cores_on_each_of_several_ranks() {
    for error in on_ranks(2, None, |_, config| Simulation::new(single(config).cores(2)).unwrap_err()) {
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains("`single`"), "{error}");
    }
}

#[test]
fn a_simulation_and_its_config_can_be_sent_and_shared_between_threads() {
    fn assert_send_and_sync<T: Send + Sync>() {}
    assert_send_and_sync::<Config>();
    assert_send_and_sync::<Simulation>();
}
