//! Runs a [`Program`] on the engine.
//!
//! The history goes to the log, not into a field: a state that grew would put off the snapshots that are under test.

use std::sync::atomic::{AtomicU64, Ordering};

use ges::prelude::*;
use serde::{Deserialize, Serialize};

use super::history::{saw, spawned};
use super::program::{Access, Launch, Op, Peers, Program, Script};
use crate::driver::Experiment;
use crate::seeds::mix;

#[entity]
pub struct Actor {
    peers: Peers<ActorProxy>,
    /// Every op that has `&mut self` changes this value.
    value: u64,
    spawns: u64,
}

/// How often a process was read back from the head of its loop, in a later round than its first. No model reads this.
pub static LOOPS_RESUMED: AtomicU64 = AtomicU64::new(0);

#[derive(Serialize, Deserialize)]
#[serde(from = "(u32, u32)")]
struct Rounds {
    done: u32,
    total: u32,
}

/// Only a journal that was cut at the head of the loop holds arguments that the process has changed.
impl From<(u32, u32)> for Rounds {
    fn from((done, total): (u32, u32)) -> Self {
        LOOPS_RESUMED.fetch_add((done > 0).into(), Ordering::Relaxed);
        Self { done, total }
    }
}

/// What a script keeps on its stack.
#[derive(Default)]
struct Locals {
    /// A hash of every result and every value that the script has seen.
    seen: u64,
    replies: Vec<Reply<u64>>,
}

#[entity]
impl Actor {
    #[async_network_method]
    fn set_peers(&mut self, peers: Peers<ActorProxy>) {
        self.peers = peers;
    }

    #[sync_network_method]
    fn write(&mut self, script: Script) -> u64 {
        self.run(&script)
    }

    #[sync_network_method]
    fn read(&self, script: Script) -> u64 {
        self.run_shared(&script)
    }

    #[async_network_method]
    fn tell(&mut self, script: Script) {
        self.run(&script);
    }

    #[async_network_method]
    fn show(&self, script: Script) {
        self.run_shared(&script);
    }

    #[process]
    fn work(&mut self, script: Script) {
        self.run(&script);
    }

    #[process]
    fn work_while(&mut self, mut rounds: Rounds, script: Script) {
        while rounds.done < rounds.total {
            rounds.done += 1;
            self.run(&script);
        }
    }

    #[process]
    fn work_loop(&mut self, mut rounds: Rounds, script: Script) {
        loop {
            self.run(&script);
            rounds.done += 1;
            if rounds.done == rounds.total {
                break;
            }
        }
    }
}

impl Actor {
    fn new(peers: Peers<ActorProxy>) -> Self {
        Self { peers, value: 0, spawns: 0 }
    }

    fn run(&mut self, script: &Script) -> u64 {
        let mut locals = Locals::default();
        for position in 0..=script.ops.len() {
            self.observe(script, position, &mut locals);
            self.value = mix(locals.seen, script.label);
            match script.ops.get(position) {
                Some(&Op::Delay(time)) => self.delay(millis(time)),
                Some(Op::Wait(_)) if locals.replies.is_empty() => {}
                Some(Op::Wait(which)) => {
                    let reply = locals.replies.remove(which % locals.replies.len());
                    locals.seen = mix(locals.seen, self.wait(reply));
                }
                Some(Op::StartOwn(script)) => self.work(script.clone()),
                Some(&Op::Spawn { child }) => {
                    let actor = Self::new(self.peers.clone());
                    let actor = if child { spawn_child(self.proxy(), actor) } else { spawn(actor) };
                    log!("{}", spawned(self.spawns, actor.id().as_u64()));
                    self.spawns += 1;
                    self.peers.add(actor);
                }
                Some(op) => self.perform(op, &mut locals),
                None => {}
            }
        }
        locals.seen
    }

    fn run_shared(&self, script: &Script) -> u64 {
        let mut locals = Locals::default();
        for (position, op) in script.ops.iter().enumerate() {
            self.observe(script, position, &mut locals);
            self.perform(op, &mut locals);
        }
        self.observe(script, script.ops.len(), &mut locals);
        locals.seen
    }

    fn observe(&self, script: &Script, position: usize, locals: &mut Locals) {
        locals.seen = mix(locals.seen, self.value);
        log!("{}", saw(script, position, locals.seen));
        count("observations", 1);
        // The values have all magnitudes, so that the sum would show the order of its terms.
        sample("seen", (locals.seen >> (locals.seen % 64)) as f64 / 7.0);
    }

    fn perform(&self, op: &Op, locals: &mut Locals) {
        let find = |target| self.peers.find(target, self.proxy());
        match op.clone() {
            Op::Busy(time) => busy(millis(time)),
            Op::Call(target, access, script) => {
                let Some(peer) = find(target) else { return };
                let result = if access == Access::Shared { peer.read(script) } else { peer.write(script) };
                locals.seen = mix(locals.seen, result);
            }
            Op::Ask(target, access, script) => {
                let Some(peer) = find(target).map(Proxy::deferred) else { return };
                locals.replies.push(if access == Access::Shared { peer.read(script) } else { peer.write(script) });
            }
            Op::Forget => drop(locals.replies.pop()),
            Op::BusyOnReply if locals.replies.is_empty() => {}
            Op::BusyOnReply => locals.seen = mix(locals.seen, busy(locals.replies.remove(0))),
            Op::Send(target, after, launch) => send(find(target).expect("a peer"), after, launch),
            Op::Migrate(target, core) => migrate(find(target).expect("a peer"), core),
            op => unreachable!("{op:?} needs `&mut self`"),
        }
    }
}

fn send(actor: ActorProxy, after: u64, launch: Launch) {
    // A proxy has another type in each mode.
    macro_rules! through {
        ($proxy:expr) => {
            match launch {
                Launch::Async(Access::Shared, script) => $proxy.show(script),
                Launch::Async(Access::Exclusive, script) => $proxy.tell(script),
                Launch::Process(script) => $proxy.work(script),
                Launch::While(total, script) => $proxy.work_while(Rounds { done: 0, total }, script),
                Launch::Loop(total, script) => $proxy.work_loop(Rounds { done: 0, total }, script),
            }
        };
    }
    if after == 0 { through!(actor) } else { through!(actor.after(millis(after))) }
}

impl Experiment for Program {
    type Proxy = ActorProxy;

    fn config(&self) -> Config {
        let config = Config::default().network(ConstantDelay::new(millis(self.network_delay)));
        match self.until {
            Some(until) => config.until(Time::ZERO + millis(until)),
            None => config,
        }
    }

    fn build(&self) -> Vec<ActorProxy> {
        let mut actors = Vec::new();
        for parent in &self.parents {
            let actor = Actor::new(Peers::none());
            actors.push(match *parent {
                Some(parent) => spawn_child(actors[parent], actor),
                None => spawn(actor),
            });
        }
        for (position, actor) in actors.iter().enumerate() {
            actor.set_peers(Peers::in_setup(&actors, position));
        }
        for (actor, after, launch) in &self.starts {
            send(actors[*actor], *after, launch.clone());
        }
        actors
    }
}
