//! Dynamic placement, on models whose best placement is known.

use ges::prelude::*;

use crate::harness::*;

#[entity]
struct Gossip;

#[entity]
impl Gossip {
    /// A child of its own makes each call, and retires.
    #[async_network_method]
    fn tell(&mut self, other: GossipProxy) {
        spawn_child(self.proxy(), Runner).carry(self.proxy(), other);
    }
}

#[entity]
struct Runner;

#[entity]
impl Runner {
    #[process]
    fn carry(&mut self, from: GossipProxy, to: GossipProxy) {
        to.tell(from);
        self.delay(millis(60));
        retire();
    }
}

#[test]
fn families_that_talk_come_together() {
    let _limit = time_limit();
    let run = |placement: Placement| {
        let config = config().cores(2).protocol(Protocol::Window).placement(placement);
        let mut sim = Simulation::new(config.until(ms(10_000))).unwrap();
        let all = sim.setup(|| spawn_many(200, |_, _| Gossip)).unwrap();
        sim.setup(|| (0..100).for_each(|at| all.at(at).tell(all.at(at + 100)))).unwrap();
        sim.run().unwrap()
    };
    let [fixed, dynamic] = [Placement::Static, Placement::Dynamic].map(run);
    assert_eq!(result_of(&dynamic), result_of(&fixed));
    assert!(
        fixed.remote_events() == 100 * 1000 && dynamic.remote_events() < 100 * 1000 / 4,
        "{}",
        dynamic.remote_events()
    );
    let gain = dynamic.rebalancing().unwrap();
    assert!(gain.rounds > 0);
    // Of the three events of a runner, one changes cores unless something moves.
    assert!((gain.unmoved.remote_share() - 1.0 / 3.0).abs() < 0.08, "{gain:?}");
    assert_eq!(gain.actual.remote_share(), dynamic.remote_events() as f64 / dynamic.events() as f64);
    let moved = Vec::from_iter(dynamic.migrations_by_type());
    assert_eq!((moved[0].0, moved[1].0, moved[0].1 + moved[1].1), ("Gossip", "Runner", dynamic.migrations()));
    assert!(fixed.rebalancing().is_none());
}

#[test]
fn no_move_narrows_the_lookahead() {
    let _limit = time_limit();
    // Two sites, 50 ms apart, of two hosts 1 ms apart.
    let lookahead = |placement: Placement| {
        let mut sim =
            Simulation::new(config().network(Routed::new(line(&[1, 50, 1]))).cores(2).placement(placement)).unwrap();
        let [a, b, c, _] = sim.setup(|| ["a", "b", "c", "d"].map(|host| spawn_on(host, Echo))).unwrap();
        sim.migrate(a, sim.core_of(c)).unwrap();
        (sim.lookahead().delay(), sim.core_of(a) == sim.core_of(b), sim.core_of(a) == sim.core_of(c))
    };
    assert_eq!(lookahead(Placement::Manual), (millis(1), false, true));
    assert_eq!(lookahead(Placement::Dynamic), (millis(50), true, true));
}
