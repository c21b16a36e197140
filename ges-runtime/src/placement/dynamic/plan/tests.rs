use ges_core::engine::{GroupLoad, LoadReport};
use ges_core::wire;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

/// A made-up model on some cores. Each entity is a migration group, and has its position as its number.
struct Model {
    cores: Vec<usize>,
    /// The load of each entity, in microseconds for each round.
    loads: Vec<f64>,
    /// The cost of a move, in microseconds.
    cost: f64,
    graph: Graph,
    moves: usize,
}

impl Model {
    fn new(cores: Vec<usize>, count: usize) -> Self {
        Self { loads: vec![100.0; cores.len()], cores, cost: 5.0, graph: Graph::new(count), moves: 0 }
    }

    /// Plans one round. Each entry of `traffic` is a sender, a target and their samples, each of which stands for ten
    /// events.
    fn report_load(&mut self, traffic: &[(usize, usize, u32)]) {
        let report = |core: usize| {
            let group_load = |at: usize| {
                let mut bytes = Vec::new();
                wire::write(&(at as u64), &mut bytes).unwrap();
                let handle = Some((wire::read(&mut &bytes[..]).unwrap(), self.cost * 1e3));
                GroupLoad { group: MigrationGroup(at as u64), load: self.loads[at] * 1e3, handle }
            };
            let groups = Vec::from_iter((0..self.cores.len()).filter(|&at| self.cores[at] == core).map(group_load));
            let traffic = traffic.iter().filter(|&&(_, to, _)| self.cores[to] == core);
            let traffic = traffic.map(|&(from, to, count)| {
                (MigrationGroup(from as u64), self.cores[from] as u16, MigrationGroup(to as u64), count)
            });
            let busy = groups.iter().map(|group| group.load).sum();
            let events = (1000 * groups.len() as u64, 0);
            LoadReport { core, busy, events, scale: 10.0, overhead: 0.0, groups, traffic: traffic.collect() }
        };
        self.graph.add(&Vec::from_iter((0..self.graph.cores).map(report)));
        for Planned { entity, to, .. } in plan(&mut self.graph, &RankMap::alone(usize::MAX)) {
            self.cores[entity.as_u64() as usize] = to;
            self.moves += 1;
        }
    }

    fn load(&self, core: usize) -> f64 {
        self.cores.iter().zip(&self.loads).filter(|(own, _)| **own == core).map(|(_, load)| load).sum()
    }
}

/// Entity `2n` talks to `2n + 1`, which is on the other core.
fn parted_pairs(pairs: usize) -> (Model, Vec<(usize, usize, u32)>) {
    let traffic = (0..2 * pairs).map(|at| (at, at ^ 1, 40));
    (Model::new((0..2 * pairs).map(|at| at % 2).collect(), 2), traffic.collect())
}

#[test]
fn of_two_that_talk_only_one_moves_and_the_loads_stay_even() {
    // With two pairs, a move without a swap would give one core three quarters of the load.
    for pairs in [2, 50] {
        let (mut model, traffic) = parted_pairs(pairs);
        for _ in 0..30 {
            model.report_load(&traffic);
        }
        assert!(model.cores.chunks(2).all(|pair| pair[0] == pair[1]), "{:?}", model.cores);
        assert!(model.moves <= pairs + pairs / 4 && model.load(0).max(model.load(1)) <= UNEVEN * 100.0 * pairs as f64);
    }
}

#[test]
fn a_large_state_moves_only_once_staying_has_cost_as_much() {
    // A pair loses 800 events at 100 ns in each round, so 8 ms are lost after 100.
    let (mut model, traffic) = parted_pairs(10);
    model.cost = 8000.0;
    for _ in 0..90 {
        model.report_load(&traffic);
    }
    assert_eq!(model.moves, 0);
    for _ in 0..200 {
        model.report_load(&traffic);
    }
    assert!(model.cores.chunks(2).all(|pair| pair[0] == pair[1]));
}

#[test]
fn uniform_traffic_moves_nothing() {
    let mut model = Model::new((0..400).map(|at| at % 4).collect(), 4);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..50 {
        model.report_load(&Vec::from_iter((0..4000).map(|_| (rng.random_range(0..400), rng.random_range(0..400), 1))));
    }
    assert_eq!(model.moves, 0);
}

#[test]
fn load_is_spread_but_one_heavy_entity_is_not_passed_around() {
    let mut model = Model::new(vec![0; 60], 3);
    for _ in 0..20 {
        model.report_load(&[]);
    }
    assert_eq!(([0, 1, 2].map(|core| model.load(core)), model.moves), ([2000.0; 3], 40));

    let mut model = Model::new(vec![0, 1], 2);
    model.loads[0] = 1e5;
    for _ in 0..20 {
        model.report_load(&[]);
    }
    assert_eq!(model.moves, 0);
}

#[test]
fn an_entity_follows_a_slow_change_and_tires_of_a_fast_one() {
    // The last entity talks to one of two crowds, each of which holds itself together.
    let moves = |phase: usize| {
        let mut model = Model::new((0..41).map(|at| at % 2).collect(), 2);
        for report in 0..256 {
            let crowds = (0..40).map(|at| (at, (at + 2) % 40, 1000));
            model.report_load(&Vec::from_iter(crowds.chain([(40, report / phase % 2, 200)])));
        }
        model.moves
    };
    assert_eq!(moves(32), 256 / 32 - 1);
    // The entity's cooldowns double, so they add up to 256 after eight.
    assert!(moves(2) <= 2 * 8, "{}", moves(2));
}

#[test]
fn what_is_not_seen_again_is_forgotten() {
    let mut graph = Graph::new(1);
    for round in 0..100 {
        let traffic =
            (0..1000).map(|at| (MigrationGroup(round << 32 | at), 0, MigrationGroup(round << 32), 1)).collect();
        graph.add(&[LoadReport { scale: 1.0, traffic, ..LoadReport::default() }]);
        // A sample has faded to less than a tenth after four halvings.
        assert!(graph.edges.len() <= 4 * 1000 && graph.vertices.len() <= 9 * 1000);
    }
}
