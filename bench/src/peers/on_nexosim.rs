//! The models on `nexosim`, on one thread.
//!
//! Its ports are wired in advance and have no delay, so a delayed event for any entity goes through its scheduler.
//! A model there cannot wait for a delayed reply, so the RPC client is a callback.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use nexosim::model::Model;
use nexosim::ports::EventSource;
use nexosim::simulation::{EventId, Mailbox, Scheduler, SimInit};
use nexosim::time::MonotonicTime;
use serde::{Deserialize, Serialize};

use super::{Dice, Phold, Rpc, timed};

/// A sender and a value.
type Message = (usize, u64);

static WIRING: OnceLock<(Scheduler, Vec<EventId<Message>>)> = OnceLock::new();
static EVENTS: AtomicU64 = AtomicU64::new(0);

fn send(to: usize, delay: Duration, message: Message) {
    let (scheduler, inputs) = WIRING.get().expect("the simulation is wired");
    scheduler.schedule_event(delay, &inputs[to], message).expect("a time in the future");
}

const ONE_WAY: Duration = Duration::from_millis(1);

#[derive(Serialize, Deserialize)]
enum Entity {
    Node { me: u32, entities: u32, dice: Dice },
    Server,
    Client { me: usize, servers: usize, rounds: u64 },
}

#[Model]
impl Entity {
    fn receive(&mut self, (sender, value): Message) {
        EVENTS.store(EVENTS.load(Relaxed) + 1, Relaxed);
        match self {
            Self::Node { me, entities, dice } => {
                let (next, delay) = dice.hop(*me, *entities);
                send(next as usize, Duration::from_nanos(delay), (0, 0));
            }
            Self::Server => send(sender, ONE_WAY, (0, value + 1)),
            Self::Client { me, servers, rounds } if value < *rounds => {
                send((*me + value as usize) % *servers, ONE_WAY, (*me, value));
            }
            Self::Client { .. } => {}
        }
    }
}

fn run(entities: impl Iterator<Item = Entity>, start: impl FnOnce(), until: Duration) -> (u64, f64) {
    let (mut bench, mut inputs) = (SimInit::with_num_threads(1), Vec::new());
    for (at, entity) in entities.enumerate() {
        let mailbox = Mailbox::new();
        inputs.push(EventSource::new().connect(Entity::receive, &mailbox).register(&mut bench));
        bench = bench.add_model(entity, mailbox, &at.to_string());
    }
    let mut sim = bench.init(MonotonicTime::EPOCH).expect("a valid bench");
    WIRING.get_or_init(|| (sim.scheduler(), inputs));
    start();
    timed(|| {
        sim.step_until(until).expect("a run without errors");
        EVENTS.load(Relaxed)
    })
}

pub fn phold(Phold { entities, population, until_s }: Phold) -> (u64, f64) {
    let start = || {
        let mut dice = Dice::new(entities);
        for entity in (0..entities as usize).flat_map(|entity| (0..population).map(move |_| entity)) {
            send(entity, Duration::from_nanos(dice.delay()), (0, 0));
        }
    };
    run((0..entities).map(|me| Entity::Node { me, entities, dice: Dice::new(me) }), start, Duration::from_secs(until_s))
}

pub fn rpc(Rpc { clients, servers, rounds }: Rpc) -> (u64, f64) {
    let clients = servers..servers + clients;
    let entities = (0..servers).map(|_| Entity::Server);
    let entities = entities.chain(clients.clone().map(|me| Entity::Client { me, servers, rounds: rounds as u64 }));
    run(entities, || clients.for_each(|me| send(me % servers, ONE_WAY, (me, 0))), ONE_WAY * (2 * rounds as u32 + 1))
}
