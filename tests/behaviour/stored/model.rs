//! The model of `format-1.ckpt`, which has something in every part of a checkpoint. It must never change.
//!
//! The file is what a program with this model and no other wrote for `conduct(Simulation::new(..))`, on two cores,
//! under `config().until(ms(1250)).checkpoint(..)`.

use std::collections::BTreeMap;

use ges::prelude::*;
use ges::rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Cargo {
    Empty,
    Bales { count: u16 },
}

#[entity]
#[derive(Default)]
pub struct Harbour {
    pub landed: u64,
    by_ship: BTreeMap<ShipProxy, u32>,
    berths: Semaphore,
    notices: Queue<String>,
    watch: Option<Timer>,
    keeper: Option<Process>,
    blockade: Option<Partition>,
}

#[entity]
impl Harbour {
    #[process]
    fn open(&mut self, far: HarbourProxy) {
        register("harbour", self.proxy());
        self.watch = Some(self.proxy().timer(secs(2)).notice("late".to_owned()));
        self.keeper = Some(start(self).keep());
        self.blockade = Some(partition([far], [self.proxy()]));
        far.after(millis(1190)).notice("lost".to_owned());
    }

    #[process]
    fn keep(&mut self) {
        loop {
            let notice = self.wait(self.notices.pop());
            log!("{notice}");
        }
    }

    #[async_network_method]
    fn notice(&mut self, text: String) {
        self.notices.push(text);
    }

    #[sync_network_method(size = 100_000)]
    fn land(&mut self, ship: ShipProxy, cargo: Cargo) -> u32 {
        let _berth = self.wait(self.berths.acquire());
        busy(millis(70));
        self.landed += if let Cargo::Bales { count } = cargo { count.into() } else { 0 };
        gauge("landed", self.landed as f64);
        let visits = self.by_ship.entry(ship).or_default();
        *visits += 1;
        *visits
    }
}

#[entity]
pub struct Ship {
    ports: Roster<HarbourProxy>,
    home: Host,
}

#[entity]
impl Ship {
    #[process]
    fn sail(&mut self, trips: u16) {
        join_group("fleet", self.proxy());
        for count in 1..=trips {
            let (began, boat) = (now(), spawn_child(self.proxy(), Tender));
            boat.every(millis(45)).row();
            boat.after(millis(400)).sink();
            lookup::<HarbourProxy>("harbour").unwrap_or(self.ports.at(0)).land(self.proxy(), Cargo::Bales { count });
            let visits = self.wait(self.ports.choose().deferred().land(self.proxy(), Cargo::Empty).timeout(secs(5)));
            sample("weather", rng().random::<f64>() + f64::from(rng().random_range(0..12_u32)));
            histogram("trip_s", (now() - began).as_secs_f64());
            record("visits", visits.unwrap_or(0).into());
            log!("{} ships from {}", group::<ShipProxy>("fleet").len(), self.home.name());
        }
    }
}

#[entity]
struct Tender;

#[entity]
impl Tender {
    #[process]
    fn row(&mut self) {
        count("strokes", 1);
        sample("luck", (rng().next_u64() >> 40) as f64);
    }

    #[async_network_method]
    fn sink(&mut self) {
        self.proxy().after(secs(1)).sink();
        retire();
    }
}

pub fn ms(count: u64) -> Time {
    Time::ZERO + millis(count)
}

pub fn config() -> Config {
    let topology = Topology::star(3, LinkSpec::new(millis(5)).bandwidth(1e6)).unwrap();
    Config::default().network(Flows::cm02(topology)).seed(7).jitter(millis(1)).warm_up(ms(100)).quiet(true)
}

/// Three ships land 1 + 2 + 3 + 4 + 5 bales each at the harbour that this returns.
pub fn conduct(mut sim: Simulation) -> ges::Result<(HarbourProxy, Outcome)> {
    let ports = sim.setup(|| {
        let ports = spawn_many(2, |_, _| Harbour { berths: Semaphore::new(1), ..Harbour::default() });
        ports.at(0).open(ports.at(1));
        colocate(ports.at(0), ports.at(1));
        ges::net::route("h2", "h0").unwrap()[0].at(ms(1500)).set_bandwidth(5e5);
        count("ports", 2);
        ports
    })?;
    sim.run_until(ms(50))?;
    let landed = sim.inspect(ports.at(0))?.landed;
    let harbour = sim.setup(|| {
        (0..3).for_each(|_| spawn_on("h2", Ship { ports, home: host("h2").unwrap() }).sail(5 + landed as u16));
        lookup::<HarbourProxy>("harbour").unwrap()
    })?;
    sim.step()?;
    sim.run_until(ms(1400))?;
    sim.setup(|| harbour.notice("noon".to_owned()))?;
    Ok((harbour, sim.run()?))
}
