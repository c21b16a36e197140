//! The models on `simcore`: PHOLD with callbacks, and RPC with asynchronous clients that wait for each reply.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use serde::Serialize;
use simcore::{Event, EventHandler, Id, Simulation, SimulationContext, StaticEventHandler, cast};

use super::{Dice, Phold, Rpc, SECOND, timed};

#[derive(Clone, Serialize)]
struct Hop {}

struct Node {
    context: SimulationContext,
    dice: Dice,
    entities: u32,
    hops: u64,
}

impl EventHandler for Node {
    fn on(&mut self, _: Event) {
        let (next, delay) = self.dice.hop(self.context.id(), self.entities);
        self.context.emit(Hop {}, next, delay as f64 / SECOND as f64);
        self.hops += 1;
    }
}

pub fn phold(model: Phold) -> (u64, f64) {
    let mut sim = Simulation::new(0);
    let make = |entity: u32| {
        let (context, mut dice) = (sim.create_context(entity.to_string()), Dice::new(entity));
        assert_eq!(context.id(), entity);
        for _ in 0..model.population {
            context.emit_self(Hop {}, dice.delay() as f64 / SECOND as f64);
        }
        let node = Rc::new(RefCell::new(Node { context, dice, entities: model.entities, hops: 0 }));
        sim.add_handler(entity.to_string(), node.clone());
        node
    };
    let nodes: Vec<_> = (0..model.entities).map(make).collect();
    timed(|| {
        sim.step_until_time(model.until_s as f64);
        nodes.iter().map(|node| node.borrow().hops).sum()
    })
}

const ONE_WAY_S: f64 = 0.001;

#[derive(Clone, Serialize)]
struct Request {
    value: u64,
}

#[derive(Clone, Serialize)]
struct Response {
    value: u64,
}

struct Server(SimulationContext);

impl EventHandler for Server {
    fn on(&mut self, event: Event) {
        cast!(match event.data {
            Request { value } => {
                self.0.emit(Response { value: value + 1 }, event.src, ONE_WAY_S);
            }
        });
    }
}

struct Client {
    context: SimulationContext,
    value: Cell<u64>,
}

impl StaticEventHandler for Client {
    fn on(self: Rc<Self>, _: Event) {
        unreachable!("every response is awaited");
    }
}

async fn work(client: Rc<Client>, servers: Rc<[Id]>, first: usize, rounds: usize) {
    for round in 0..rounds {
        let server = servers[(first + round) % servers.len()];
        client.context.emit(Request { value: client.value.get() }, server, ONE_WAY_S);
        client.value.set(client.context.recv_event::<Response>().await.data.value);
    }
}

pub fn rpc(model: Rpc) -> (u64, f64) {
    let mut sim = Simulation::new(0);
    let server = |at| {
        let name = format!("server {at}");
        let context = sim.create_context(&name);
        sim.add_handler(&name, Rc::new(RefCell::new(Server(context))))
    };
    let servers: Rc<[Id]> = (0..model.servers).map(server).collect();
    let client = |at| {
        let name = format!("client {at}");
        let client = Rc::new(Client { context: sim.create_context(&name), value: Cell::new(0) });
        sim.add_static_handler(&name, client.clone());
        client.context.spawn(work(client.clone(), servers.clone(), at, model.rounds));
        client
    };
    let clients: Vec<_> = (0..model.clients).map(client).collect();
    timed(|| {
        sim.step_until_no_events();
        clients.iter().map(|client| 2 * client.value.get()).sum()
    })
}
