//! The cost trace of a run. Costs are real times, so these tests count events.

use ges::prelude::*;
use ges_runtime::analysis::{Analysis, Packing};

use crate::harness::*;

fn analyse(most_events: usize, setup: impl Fn()) -> Analysis {
    let _limit = time_limit();
    let analysis = Analysis::run(config(), most_events, |sim| sim.setup(&setup)).unwrap();
    assert_eq!(result_of(&analysis.outcome), result_of(&run(setup).outcome));
    analysis
}

script!(
    #[async_network_method]
    Runner {},
    fn go(&mut self, left: u32, is_child: bool) {
        if left > 0 {
            let next = if is_child { spawn_child(self.proxy(), Runner {}) } else { spawn(Runner {}) };
            next.go(left - 1, is_child);
        }
        if !is_child {
            retire();
        }
    }
);

#[test]
fn a_chain_through_entities_that_spawn_and_retire_is_one_path() {
    for is_child in [false, true] {
        let analysis = analyse(usize::MAX, || spawn(Runner {}).go(99, is_child));
        assert_eq!((analysis.traced_events(), analysis.critical_path().1), (100, 100));
        assert!(analysis.speedup(8).optimal_at_most < 1.001);
    }
}

#[test]
fn a_full_trace_lets_the_run_go_on_and_its_runtime_is_scaled_up() {
    let analysis = analyse(25, || spawn(Runner {}).go(99, false));
    assert_eq!((analysis.traced_events(), analysis.outcome.events()), (25, 100));
    let beyond_setup = analysis.runtime(&Packing::local(1)) - analysis.setup_time;
    assert!((beyond_setup.div_duration_f64(analysis.work()) - 4.0).abs() < 0.01);
}

#[test]
fn the_schedules_keep_the_events_of_a_family_apart_in_time() {
    let analysis = analyse(usize::MAX, || {
        let parent = spawn(Echo);
        (0..10).for_each(|_| spawn_child(parent, Echo).say(String::new()));
    });
    assert_eq!(analysis.critical_path().1, 1);
    let speedup = analysis.speedup(4);
    assert!(speedup.is_exact() && speedup.optimal_at_most < 1.001, "{speedup:?}");
    for bars in analysis.schedules(4) {
        assert_eq!((bars.len(), bars.iter().filter(|bar| bar.is_critical).count()), (10, 1));
        assert!(bars.windows(2).all(|pair| pair[0].end <= pair[1].start + 1e-6), "{bars:?}");
    }
}
