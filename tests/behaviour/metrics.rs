//! Metrics and the log.

use ges::ErrorKind;
use ges::prelude::*;

use crate::harness::*;

script!(
    Meter {},
    fn go(&mut self, values: Vec<f64>, leave: bool) {
        for value in values {
            count("count", 1);
            sample("sample", value);
            histogram("histogram", value);
            gauge("gauge", value);
            record("series", value);
            self.delay(secs(1));
        }
        if leave {
            retire()
        }
    }
);

#[test]
fn variance_survives_a_large_offset_and_merging() {
    // 4, 7, 13 and 16 have mean 10 and squared distances 36 + 9 + 9 + 36.
    let setup = || {
        [vec![4.0], vec![7.0, 13.0, 16.0]]
            .map(|values| spawn(Meter {}).go(values.iter().map(|x| x + 1e9).collect(), true))
    };
    let outcome = run(setup).outcome;
    let samples = outcome.metrics().samples("sample").unwrap();
    assert_eq!((samples.count(), samples.mean(), samples.min(), samples.max()), (4, 1e9 + 10.0, 1e9 + 4.0, 1e9 + 16.0));
    assert!((samples.variance() - 30.0).abs() < 1e-9, "{samples:?}");
}

#[test]
fn sums_agree_to_the_last_bit_however_entities_are_spread_and_whenever_they_retire() {
    let setup = || {
        for at in 0..100 {
            let values = (0..rng().random_range(1..5)).map(|_| rng().random_range(-1.0..1.0) * 10_f64.powi(at % 20));
            spawn(Meter {}).go(values.collect(), at % 3 == 0);
        }
    };
    let metrics = run(setup).outcome.metrics().clone();
    assert_eq!(metrics.samples("sample").unwrap().count(), metrics.counter("count"));
}

#[test]
fn quantiles_are_within_their_stated_error() {
    let setup =
        || [0, 1].map(|odd| spawn(Meter {}).go((0..500).map(|at| f64::from(2 * at + odd - 99)).collect(), false));
    let outcome = run(setup).outcome;
    let histogram = outcome.metrics().histogram("histogram").unwrap();
    // The values are -99 to 900, so the one of rank r is r - 100.
    assert_eq!([0.0, 0.05, 0.1, 0.25, 1.0].map(|q| histogram.quantile(q)), [-99.0, -50.0, 0.0, 150.0, 900.0]);
    for (q, exact) in [(0.5, 400.0), (0.75, 650.0), (0.99, 890.0)] {
        assert!((histogram.quantile(q) / exact - 1.0).abs() <= 0.004);
    }
    assert_eq!(histogram.bins().map(|(_, count)| count).sum::<u64>(), 1000);
}

#[test]
fn a_gauge_weighs_by_time_and_a_series_keeps_every_point() {
    let setup = || [spawn(Meter {}).go(vec![2.0, 6.0, 1.0, 3.0], false), spawn(Meter {}).go(vec![8.0], true)];
    let outcome = run(setup).outcome;
    let gauge = outcome.metrics().gauge("gauge").unwrap();
    // 12 in four seconds, and 8 in one.
    assert_eq!(
        (gauge.integral(), gauge.mean(), gauge.mean_total(), gauge.min(), gauge.max()),
        (20.0, 4.0, 5.0, 1.0, 8.0)
    );
    let points =
        outcome.metrics().series("series").iter().map(|point| (point.time, point.entity.as_u64(), point.value));
    assert_eq!(points.take(3).collect::<Vec<_>>(), [(ms(0), 1, 2.0), (ms(0), 2, 8.0), (ms(1000), 1, 6.0)]);
}

#[test]
fn the_warm_up_is_left_out_but_a_gauge_keeps_its_level() {
    let outcome =
        run_with(config().warm_up(ms(1500)), || spawn(Meter {}).go(vec![100.0, 6.0, 1.0, 1.0], false)).outcome;
    let metrics = outcome.metrics();
    assert_eq!(
        (metrics.counter("count"), metrics.samples("histogram").unwrap().sum(), metrics.series("series").len()),
        (2, 2.0, 2)
    );
    let gauge = metrics.gauge("gauge").unwrap();
    assert_eq!((gauge.mean(), gauge.max()), ((0.5 * 6.0 + 2.0) / 2.5, 6.0));
}

#[test]
fn what_set_up_measures_during_the_warm_up_is_kept_on_request_and_otherwise_warned_of() {
    let mut sim = Simulation::new(config().warm_up(ms(1500)).quiet(true)).unwrap();
    sim.setup(|| {
        ges::count_always("lines", 3);
        count("hosts", 2);
        ges::warn("a column is not used");
        spawn(Meter {}).go(vec![1.0; 4], false);
    })
    .unwrap();
    let outcome = sim.run().unwrap();
    assert_eq!((outcome.metrics().counter("lines"), outcome.metrics().counter("hosts")), (3, 0));
    let [of_warm_up, own] = outcome.warnings() else { panic!("{:?}", outcome.warnings()) };
    assert!(of_warm_up.contains("set-up has measured for \"hosts\"") && own == "a column is not used");
}

#[test]
fn a_value_that_is_not_finite_or_a_name_of_two_kinds_is_an_error() {
    assert_eq!(failure(|| spawn(Meter {}).go(vec![f64::NAN], false)).kind(), ErrorKind::Misuse);
    let error = failure(|| (sample("count", 1.0), spawn(Meter {}).go(vec![1.0], false)));
    assert!(error.to_string().contains("two kinds"), "{error}");
}

#[test]
fn a_log_line_has_its_time_and_entity_and_stays_on_one_line() {
    let (_limit, (lines, printed)) = (time_limit(), std::sync::mpsc::channel());
    let mut sim = Simulation::new(config().log(move |line| lines.send(line.to_string()).unwrap())).unwrap();
    sim.setup(|| (log!("ready"), spawn(Echo).after(millis(1250)).say("a\nb\u{1b}".into()))).unwrap();
    sim.run().unwrap();
    assert_eq!(printed.iter().collect::<Vec<_>>(), ["0 s set-up: ready", r"1.25 s Echo#1: a\nb\u{1b}"]);
}
