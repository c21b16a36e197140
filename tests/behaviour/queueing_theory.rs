//! Models whose means are known in closed form. Each must lie in the 99.9% confidence interval of 10 seeded
//! replications, and that interval must be within 5% of it.

use std::time::Duration;

use ges::prelude::*;

use crate::harness::*;

/// Student's t for 9 degrees of freedom, two-sided 99.9%.
const T: f64 = 4.781;

fn exponential(mean_s: f64) -> Duration {
    Duration::from_secs_f64(rng().sample::<f64, _>(rand_distr::Exp1) * mean_s)
}

fn replicate(setup: impl Fn()) -> Vec<Outcome> {
    replicate_with(Config::default(), setup)
}

fn replicate_with(config: Config, setup: impl Fn()) -> Vec<Outcome> {
    let _limit = time_limit();
    let replication = |seed| {
        let mut sim = Simulation::new(config.clone().seed(seed).warm_up(ms(500_000)).until(ms(100_500_000))).unwrap();
        sim.setup(&setup).unwrap();
        sim.run().unwrap()
    };
    (0..10).map(replication).collect()
}

#[track_caller]
fn assert_mean(outcomes: &[Outcome], expected: f64, measure: impl Fn(&ges::Metrics) -> f64) {
    let values: Vec<_> = outcomes.iter().map(|outcome| measure(outcome.metrics())).collect();
    let mean = values.iter().sum::<f64>() / 10.0;
    let half_width = T * (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 9.0 / 10.0).sqrt();
    assert!(
        (mean - expected).abs() <= half_width && half_width < 0.05 * expected,
        "{mean} ± {half_width}, not {expected}"
    );
}

#[test]
fn m_m_1() {
    script!(
        Server {},
        fn go(&mut self, arrived: Time) {
            busy(exponential(1.0));
            histogram("response", (now() - arrived).as_secs_f64());
        }
    );
    script!(
        Source {},
        fn go(&mut self, server: ServerProxy) {
            loop {
                self.delay(exponential(1.0 / 0.6));
                server.go(now());
            }
        }
    );
    let outcomes = replicate(|| spawn(Source {}).go(spawn(Server {})));
    // The response time is exponential, with rate μ - λ.
    assert_mean(&outcomes, 1.0 / 0.4, |metrics| metrics.samples("response").unwrap().mean());
    assert_mean(&outcomes, 10_f64.ln() / 0.4, |metrics| metrics.histogram("response").unwrap().quantile(0.9));
}

#[test]
fn m_m_3() {
    script!(
        Bank { tellers: Semaphore, inside: u32 },
        fn go(&mut self) {
            self.customer();
            next_round(exponential(1.0 / 2.0));
        },
        #[process]
        fn customer(&mut self) {
            let arrived = now();
            self.inside += 1;
            gauge("inside", self.inside.into());
            let _teller = self.wait(self.tellers.acquire());
            sample("wait", (now() - arrived).as_secs_f64());
            self.delay(exponential(1.0));
            self.inside -= 1;
            gauge("inside", self.inside.into());
        }
    );
    let outcomes = replicate(|| spawn(Bank { tellers: Semaphore::new(3), inside: 0 }).every(secs(1)).go());
    // Erlang C, with load a = 2 on c = 3: (a³/3!)·c/(c - a) = 4, over 1 + a + a²/2 + 4 = 9.
    let wait = 4.0 / 9.0 / (3.0 - 2.0);
    assert_mean(&outcomes, wait, |metrics| metrics.samples("wait").unwrap().mean());
    assert_mean(&outcomes, 2.0 * (wait + 1.0), |metrics| metrics.gauge("inside").unwrap().mean());
}

#[test]
fn a_closed_jackson_network() {
    const SERVICE_S: [f64; 3] = [0.5, 1.0, 2.0];
    const JOBS: u32 = 5;
    // From station 0, a job goes to 1 with probability 0.7 and else to 2. From there it comes back.
    const VISITS: [f64; 3] = [1.0, 0.7, 0.3];
    script!(Station { at: usize, all: Roster<StationProxy> }, fn go(&mut self, arrived: Time) {
        busy(exponential(SERVICE_S[self.at]));
        sample(["0", "1", "2"][self.at], (now() - arrived).as_secs_f64());
        self.all.at(if self.at > 0 { 0 } else if rng().random_bool(VISITS[1]) { 1 } else { 2 }).go(now());
    });
    let outcomes = replicate(|| {
        let stations = spawn_many(3, |at, all| Station { at, all });
        (0..JOBS).for_each(|_| stations.at(0).go(now()));
    });

    // Mean value analysis.
    let (mut lengths, mut responses, mut throughput) = ([0.0; 3], [0.0; 3], 0.0);
    for jobs in 1..=JOBS {
        responses = [0, 1, 2].map(|at| SERVICE_S[at] * (1.0 + lengths[at]));
        throughput = f64::from(jobs) / (0..3).map(|at| VISITS[at] * responses[at]).sum::<f64>();
        lengths = [0, 1, 2].map(|at| throughput * VISITS[at] * responses[at]);
    }
    for (name, response) in ["0", "1", "2"].into_iter().zip(responses) {
        assert_mean(&outcomes, response, |metrics| metrics.samples(name).unwrap().mean());
    }
    assert_mean(&outcomes, throughput, |metrics| metrics.samples("0").unwrap().count() as f64 / 100_000.0);
}

/// One server with two classes of Poisson arrivals, each at a rate of 0.3, and exponential services with a mean of 1.
#[entity]
struct Classes {
    server: ges::Resource,
}

#[entity]
impl Classes {
    #[process]
    fn arrive(&mut self, class: i64, preempts: bool) {
        self.proxy().customer(class, preempts);
        next_round(exponential(1.0 / 0.3));
    }

    #[process]
    fn customer(&mut self, class: i64, preempts: bool) {
        let arrived = now();
        let mut left = exponential(1.0);
        while !left.is_zero() {
            let request = self.server.request().priority(class);
            let _claim = self.wait(if preempts { request.preempt() } else { request });
            let began = now();
            let _ = self.wait(left.interruptible());
            left -= now() - began;
        }
        sample(["high", "low"][class as usize], (now() - arrived).as_secs_f64());
    }
}

fn two_classes(preempts: bool) -> Vec<Outcome> {
    replicate(|| {
        let classes = spawn(Classes { server: ges::Resource::new("server", 1) });
        [0, 1].into_iter().for_each(|class| classes.every(secs(1)).arrive(class, preempts));
    })
}

#[test]
fn priorities_without_preemption_have_the_waits_of_cobhams_formula() {
    let outcomes = two_classes(false);
    // The mean residual work is 0.6.
    assert_mean(&outcomes, 1.0 + 0.6 / 0.7, |metrics| metrics.samples("high").unwrap().mean());
    assert_mean(&outcomes, 1.0 + 0.6 / (0.7 * 0.4), |metrics| metrics.samples("low").unwrap().mean());
    assert_mean(&outcomes, 0.6, |metrics| metrics.gauge("server_in_use").unwrap().mean());
    assert_mean(&outcomes, 0.6 / 0.4, |metrics| metrics.histogram("server_wait_s").unwrap().samples().mean());
}

#[test]
fn preemptive_priorities_hide_the_low_class_from_the_high_one() {
    let outcomes = two_classes(true);
    assert_mean(&outcomes, 1.0 / 0.7, |metrics| metrics.samples("high").unwrap().mean());
    assert_mean(&outcomes, 1.0 / (0.7 * 0.4), |metrics| metrics.samples("low").unwrap().mean());
}

#[test]
fn a_priority_queue_before_one_server_has_the_waits_of_cobhams_formula() {
    #[entity]
    struct Clerk {
        inbox: ges::PriorityQueue<(usize, Time), usize>,
    }
    #[entity]
    impl Clerk {
        #[process]
        fn arrive(&mut self, class: usize) {
            self.inbox.push(class, (class, now()));
            next_round(exponential(1.0 / 0.3));
        }

        #[process]
        fn serve(&mut self) {
            loop {
                let (class, arrived) = self.wait(self.inbox.pop());
                sample(["high", "low"][class], (now() - arrived).as_secs_f64());
                self.delay(secs(1));
            }
        }
    }
    let outcomes = replicate(|| {
        let clerk = spawn(Clerk { inbox: ges::PriorityQueue::new("inbox") });
        clerk.serve();
        [0, 1].into_iter().for_each(|class| clerk.every(secs(1)).arrive(class));
    });
    // With constant services the mean residual work is 0.3.
    assert_mean(&outcomes, 0.3 / 0.7, |metrics| metrics.samples("high").unwrap().mean());
    assert_mean(&outcomes, 0.3 / (0.7 * 0.4), |metrics| metrics.samples("low").unwrap().mean());
}

#[test]
fn under_processor_sharing_the_response_is_in_proportion_to_the_size() {
    script!(
        Shared {},
        fn go(&mut self) {
            self.proxy().job(usize::from(rng().random_bool(0.25)));
            next_round(exponential(1.0 / 0.6));
        },
        #[process]
        fn job(&mut self, kind: usize) {
            let arrived = now();
            self.wait(ges::compute([0.5, 2.5][kind]));
            sample(["short", "long"][kind], (now() - arrived).as_secs_f64());
        }
    );
    let network = Routed::new(line(&[1]).map_hosts(|_, host| host.with_speed(1.0)).unwrap());
    let outcomes = replicate_with(Config::default().network(network), || spawn_on("a", Shared {}).every(secs(1)).go());
    assert_mean(&outcomes, 0.5 / 0.4, |metrics| metrics.samples("short").unwrap().mean());
    assert_mean(&outcomes, 2.5 / 0.4, |metrics| metrics.samples("long").unwrap().mean());
}
