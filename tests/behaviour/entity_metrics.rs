//! Metrics by entity and by type.

use ges::prelude::*;
use ges::{EntityMetrics, Metric, TypeMetric};

use crate::harness::*;

script!(
    Worker {},
    fn go(&mut self, jobs: u64, leaves: bool) {
        for job in 1..=jobs {
            count("jobs", 1);
            histogram("size", job as f64);
            record("points", 1.0);
        }
        self.delay(secs(jobs));
        if leaves {
            retire()
        }
    }
);

script!(
    Boss {},
    fn go(&mut self) {
        count("jobs", 100);
        self.delay(secs(20));
    }
);

/// Workers with 0, 1, 2, 3 and 9 jobs, of which all but the last retire before the middle of the run.
fn crew() {
    for jobs in [0, 1, 2, 3, 9] {
        spawn(Worker {}).go(jobs, jobs < 9);
    }
    spawn(Boss {}).go();
    count("jobs", 1000);
}

fn of_type<'a>(metrics: &'a EntityMetrics, entity_type: &str, name: &str) -> &'a TypeMetric {
    metrics.by_type().iter().find(|it| it.entity_type == entity_type && &*it.name == name).unwrap()
}

#[test]
fn the_spread_of_a_counter_has_every_entity_and_that_of_samples_those_that_have_any() {
    let outcome = run_with(config().entity_metrics(true), crew).outcome;
    let metrics = outcome.entity_metrics().unwrap();
    let names = Vec::from_iter(metrics.by_type().iter().map(|it| (it.entity_type, &*it.name)));
    assert_eq!(names, [("Boss", "jobs"), ("Worker", "jobs"), ("Worker", "size")]);

    let jobs = of_type(metrics, "Worker", "jobs");
    assert_eq!((&jobs.metric, jobs.spread.count(), jobs.spread.mean()), (&Metric::Counter(15), 5, 3.0));
    assert_eq!((jobs.spread.min(), jobs.quartiles, jobs.spread.max()), (0.0, [1.0, 2.0, 3.0], 9.0));
    assert!((jobs.spread.variance() - (9.0 + 4.0 + 1.0 + 0.0 + 36.0) / 4.0).abs() < 1e-12);

    // The mean of 1 to n is (n + 1) / 2, so the workers have 1, 1.5, 2 and 5.
    let size = of_type(metrics, "Worker", "size");
    assert_eq!((size.spread.count(), size.quartiles), (4, [1.375, 1.75, 2.75]));
    assert_eq!(size.metric.value(), Some((1.0 + 3.0 + 6.0 + 45.0) / 15.0));

    let counters = metrics.by_entity().iter().filter(|row| &*row.name == "jobs");
    let counters = Vec::from_iter(counters.map(|row| (row.entity.as_u64(), row.metric.value().unwrap())));
    assert_eq!(counters, [(2, 1.0), (3, 2.0), (4, 3.0), (5, 9.0), (6, 100.0)]);
}

#[entity]
struct Tank;

#[entity]
impl Tank {
    #[async_network_method]
    fn fill(&mut self, level: f64) {
        gauge("level", level);
    }
}

script!(
    Wrecker {},
    fn go(&mut self, tank: TankProxy) {
        self.delay(millis(990));
        crash(tank);
        self.delay(secs(1));
        restart(tank);
        self.delay(secs(1));
        tank.fill(2.0);
        self.delay(secs(10));
    }
);

#[test]
fn a_gauge_of_an_entity_joins_its_parts_before_and_after_a_crash() {
    let setup = || {
        let tank = spawn(Tank);
        tank.fill(6.0);
        spawn(Wrecker {}).go(tank);
    };
    let outcome = run_with(config().entity_metrics(true).until(ms(6000)), setup).outcome;
    let metrics = outcome.entity_metrics().unwrap();
    // The level is 6 for a second, and 2 for the last three.
    assert_eq!(Vec::from_iter(metrics.by_entity().iter().map(|row| row.metric.value())), [Some(3.0)]);
    assert_eq!(of_type(metrics, "Tank", "level").spread.count(), 1);
}

#[test]
fn a_checkpoint_without_the_retired_entities_gives_a_warning_which_later_checkpoints_keep() {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().journals(true)).unwrap();
    sim.setup(crew).unwrap();
    sim.run_until(ms(5000)).and_then(|()| sim.checkpoint(scratch())).unwrap();
    assert!(sim.run().unwrap().entity_metrics().is_none());
    for _ in 0..2 {
        let mut sim = Simulation::restore(config().journals(true).entity_metrics(true), scratch()).unwrap();
        sim.checkpoint(scratch()).unwrap();
        let outcome = sim.run().unwrap();
        assert_eq!(of_type(outcome.entity_metrics().unwrap(), "Worker", "jobs").metric, Metric::Counter(9));
        assert!(matches!(outcome.warnings(), [only] if only.contains("retired before the checkpoint")));
    }
}
