//! Distributions as fields and arguments.

use ges::prelude::*;
use ges::rand::distr::weighted::WeightedIndex;
use ges::rand::distr::{Bernoulli, Uniform};
use ges::rand_distr::weighted::{WeightedAliasIndex, WeightedTreeIndex};
// These come from a plain dependency with no features of its own, as in a user's manifest.
use rand_distr::{Exp, Gamma, Normal, Poisson};

use crate::harness::*;

const ROUNDS: u32 = 400;

#[entity]
struct Drawer {
    exp: Exp<f64>,
    normal: Normal<f64>,
    gamma: Gamma<f64>,
    poisson: Poisson<f64>,
    alias: WeightedAliasIndex<f64>,
    uniform: Uniform<u32>,
    bernoulli: Bernoulli,
    weighted: WeightedIndex<u32>,
}

#[entity]
impl Drawer {
    #[process]
    fn draw(&mut self, argument: Poisson<f64>) {
        for _ in 0..ROUNDS {
            self.delay(millis(1));
            sample("exp", rng().sample(self.exp));
            sample("normal", rng().sample(self.normal));
            sample("gamma", rng().sample(self.gamma));
            sample("poisson", rng().sample(self.poisson));
            sample("alias", rng().sample(&self.alias) as f64);
            sample("uniform", f64::from(rng().sample(self.uniform)));
            sample("bernoulli", f64::from(rng().sample(self.bernoulli)));
            sample("weighted", rng().sample(&self.weighted) as f64);
            sample("argument", rng().sample(argument));
        }
    }
}

fn start_drawer() {
    let drawer = Drawer {
        exp: Exp::new(4.0).unwrap(),
        normal: Normal::new(10.0, 2.0).unwrap(),
        gamma: Gamma::new(0.5, 6.0).unwrap(),
        poisson: Poisson::new(50.0).unwrap(),
        alias: WeightedAliasIndex::new(vec![1.0, 3.0]).unwrap(),
        uniform: Uniform::new_inclusive(1, 6).unwrap(),
        bernoulli: Bernoulli::new(0.2).unwrap(),
        weighted: WeightedIndex::new([9, 1]).unwrap(),
    };
    spawn(drawer).draw(Poisson::new(3.0).unwrap());
}

#[test]
fn distributions_in_fields_survive_moves_and_a_checkpoint() {
    let setup = || (0..3).for_each(|_| start_drawer());
    let outcome = run(setup).outcome;
    let means_and_variances = [
        ("exp", 0.25, 0.0625),
        ("normal", 10.0, 4.0),
        ("gamma", 3.0, 18.0),
        ("poisson", 50.0, 50.0),
        ("alias", 0.75, 0.1875),
        ("uniform", 3.5, 35.0 / 12.0),
        ("bernoulli", 0.2, 0.16),
        ("weighted", 0.1, 0.09),
        ("argument", 3.0, 3.0),
    ];
    for (name, mean, variance) in means_and_variances {
        let found = outcome.metrics().samples(name).unwrap().mean();
        assert!((found - mean).abs() < 4.0 * f64::sqrt(variance / f64::from(3 * ROUNDS)), "{name}: {found}");
    }

    let mut shuffled = Simulation::new(config().cores(2).placement(Placement::Shuffle)).unwrap();
    shuffled.setup(setup).unwrap();
    assert!(shuffled.run().unwrap().migrations() > 0);
}

/// The compiler checks that the other distributions can be fields too.
#[entity]
#[allow(dead_code)]
struct Others(
    rand_distr::Beta<f64>,
    rand_distr::Binomial,
    rand_distr::Cauchy<f64>,
    rand_distr::ChiSquared<f64>,
    rand_distr::FisherF<f64>,
    rand_distr::Frechet<f64>,
    rand_distr::Geometric,
    rand_distr::Gumbel<f64>,
    rand_distr::Hypergeometric,
    rand_distr::InverseGaussian<f64>,
    rand_distr::LogNormal<f32>,
    rand_distr::NormalInverseGaussian<f64>,
    rand_distr::Pareto<f64>,
    rand_distr::Pert<f64>,
    rand_distr::SkewNormal<f64>,
    rand_distr::StudentT<f64>,
    rand_distr::Triangular<f64>,
    rand_distr::Weibull<f64>,
    WeightedTreeIndex<f64>,
);

#[entity]
struct Source {
    arrivals: ges::RandomStream,
}

#[entity]
impl Source {
    #[process]
    fn go(&mut self, other_draws: u32) {
        for _ in 0..2000 {
            (0..other_draws).for_each(|_| sample("other", ges::exponential(secs(3)).as_secs_f64()));
            let gap = self.arrivals.exponential(secs(2));
            sample("gap", gap.as_secs_f64());
            self.delay(gap);
        }
    }
}

#[test]
fn a_stream_in_a_field_is_not_disturbed_by_other_draws_and_exponential_times_have_their_mean_and_deviation() {
    let [few, many] =
        [1, 2].map(|draws| run(|| spawn(Source { arrivals: ges::RandomStream::new() }).go(draws)).outcome);
    assert_eq!(few.end_time(), many.end_time());
    for (name, mean) in [("gap", 2.0), ("other", 3.0)] {
        let samples = few.metrics().samples(name).unwrap();
        // The standard errors of 2,000 draws are 2.2% for the mean, and 3.2% for the deviation.
        assert!(
            (samples.mean() / mean - 1.0).abs() < 0.08 && (samples.std_dev() / mean - 1.0).abs() < 0.12,
            "{samples:?}"
        );
    }
}
