//! The ways to pack cores onto machines of one type, and what each costs.

use std::time::Duration;

use ges_runtime::analysis::{CORE_COUNTS, Packing};

use super::machines::Machine;

/// A packing has at most this many machines, unless its cores need more.
const MOST_NODES: usize = 16;

/// One packing on one type of machine.
pub(super) struct Offer {
    pub machine: String,
    /// The number of cores on each machine.
    pub cores: Vec<usize>,
    pub runtime: Duration,
    /// The price of the machines for the runtime.
    pub cost: f64,
    /// The shortest runtime of all offers, over the product of this one's runtime and its cost.
    pub efficiency: f64,
    /// Which of "fastest", "cheapest" and "most efficient" the offer is.
    pub marks: Vec<&'static str>,
}

impl Offer {
    /// The packing as people write it: `8`, `8-2`, or `4x16` for four machines with 16 cores each.
    pub fn packing(&self) -> String {
        let part = |run: &[usize]| match run {
            [cores, _, _, ..] => format!("{}x{cores}", run.len()),
            few => Vec::from_iter(few.iter().map(usize::to_string)).join("-"),
        };
        Vec::from_iter(self.cores.chunk_by(usize::eq).map(part)).join("-")
    }
}

/// The packings of so many `cores` on machines with so many `cpus`: as few machines as will do, each filled before the next,
/// and then ever more machines with equal shares.
fn with_cores(cores: usize, cpus: usize) -> Vec<Vec<usize>> {
    let fewest: usize = cores.div_ceil(cpus);
    let filled: Vec<usize> = (0..fewest).map(|node| cpus.min(cores - node * cpus)).collect();
    let counts =
        (fewest..=cores.min(MOST_NODES).max(fewest)).filter(|&nodes| nodes == fewest || cores.is_multiple_of(nodes));
    let even = counts.map(|nodes| (0..nodes).map(|node| (cores + nodes - 1 - node) / nodes).collect());
    let mut all: Vec<Vec<usize>> = std::iter::once(filled).chain(even).collect();
    all.dedup();
    all
}

/// The packings for any number of cores: one machine with 1, 2, 4 and so on of its `cpus`, and then 2, 4 and so on full ones.
fn with_any_cores(cpus: usize) -> Vec<Vec<usize>> {
    let most: usize = CORE_COUNTS[CORE_COUNTS.len() - 1];
    let counts = [1].into_iter().chain(CORE_COUNTS).filter(|&cores| cores < cpus.min(most));
    let alone = counts.chain([cpus.min(most)]).map(|cores| vec![cores]);
    let several = CORE_COUNTS.into_iter().filter(|&nodes| nodes <= MOST_NODES && nodes * cpus <= most);
    alone.chain(several.map(|nodes| vec![cpus; nodes])).collect()
}

/// The offers on all `machines`, each with so many `cores` if that is given. `predict` gives the runtime of a packing.
pub(super) fn offers(machines: &[Machine], cores: Option<usize>, predict: impl Fn(&Packing) -> Duration) -> Vec<Offer> {
    let mut offers: Vec<Offer> = Vec::new();
    // Types that differ only in their price or their size share most packings.
    let mut predicted: Vec<(Packing, Duration)> = Vec::new();
    for machine in machines {
        for cores in cores.map_or_else(|| with_any_cores(machine.cpus), |cores| with_cores(cores, machine.cpus)) {
            // On faster CPUs all takes less time, except for the network.
            let latency: Duration =
                if cores.len() > 1 { machine.latency.mul_f64(machine.speed) } else { Duration::ZERO };
            let packing = Packing { cores: cores.clone(), latency };
            let known: Option<Duration> = predicted.iter().find(|(known, _)| *known == packing).map(|&(_, time)| time);
            let here: Duration = known.unwrap_or_else(|| predict(&packing));
            predicted.extend(known.is_none().then_some((packing, here)));
            let seconds: f64 = (here.as_secs_f64() / machine.speed).max(1e-9);
            let runtime: Duration = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
            let cost: f64 = cores.len() as f64 * machine.price_per_hour * runtime.as_secs_f64() / 3600.0;
            offers.push(Offer {
                machine: machine.name.clone(),
                cores,
                runtime,
                cost,
                efficiency: 0.0,
                marks: Vec::new(),
            });
        }
    }
    let shortest: Duration = offers.iter().map(|offer| offer.runtime).min().unwrap_or_default();
    for offer in &mut offers {
        offer.efficiency = shortest.div_duration_f64(offer.runtime) / offer.cost;
    }
    mark(&mut offers, "fastest", |offer| offer.runtime.as_secs_f64());
    mark(&mut offers, "cheapest", |offer| offer.cost);
    mark(&mut offers, "most efficient", |offer| -offer.efficiency);
    offers
}

/// Marks the offer with the least `figure`. Of several, that is the cheapest, and then the first.
fn mark(offers: &mut [Offer], name: &'static str, figure: fn(&Offer) -> f64) {
    let best = offers.iter_mut().min_by(|a, b| figure(a).total_cmp(&figure(b)).then(a.cost.total_cmp(&b.cost)));
    if let Some(best) = best {
        best.marks.push(name);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn machine(name: &str, cpus: usize, price_per_hour: f64, speed: f64) -> Machine {
        Machine { name: name.to_owned(), cpus, price_per_hour, speed, latency: Duration::from_micros(50) }
    }

    fn packings(cpus: usize, cores: Option<usize>) -> Vec<String> {
        offers(&[machine("a", cpus, 1.0, 1.0)], cores, |_| Duration::from_secs(1)).iter().map(Offer::packing).collect()
    }

    #[test]
    fn ten_cores_have_the_packings_of_the_thesis() {
        assert_eq!(packings(8, Some(10)), ["8-2", "5-5", "5x2", "10x1"]);
        assert_eq!(packings(3, Some(10)), ["3x3-1", "3-3-2-2", "5x2", "10x1"]);
        assert_eq!(packings(48, None), ["1", "2", "4", "8", "16", "32", "48", "48-48", "4x48"]);
        assert_eq!(packings(1, Some(1)), ["1"]);
    }

    /// The model takes an hour on one core, and half an hour on more.
    #[test]
    fn cost_and_efficiency_follow_their_formulas_and_each_mark_goes_to_one_offer() {
        let machines = [machine("cheap", 2, 1.0, 1.0), machine("good", 2, 3.0, 2.0), machine("dear", 2, 40.0, 4.0)];
        let offers = offers(&machines, Some(2), |packing| Duration::from_secs(1800 * packing.cores.len() as u64));
        let figures = Vec::from_iter(offers.iter().map(|it| (it.runtime.as_secs(), it.cost, it.marks.join(", "))));
        let expected = [
            (1800, 0.5, "cheapest"),
            (3600, 2.0, ""),
            (900, 0.75, "most efficient"),
            (1800, 3.0, ""),
            (450, 5.0, "fastest"),
            (900, 20.0, ""),
        ];
        assert_eq!(figures, expected.map(|(seconds, cost, marks)| (seconds, cost, marks.to_owned())));
        assert_eq!([offers[0].efficiency, offers[4].efficiency], [450.0 / (1800.0 * 0.5), 1.0 / 5.0]);
    }
}
